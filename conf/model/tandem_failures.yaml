# The paths by which two queues in tandem overflow.
defaults:
  - /model@of: tandem
  - _self_

_target_: raresim_dist.models.Failures
count: 200
