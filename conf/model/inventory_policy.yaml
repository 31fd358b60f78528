# The (s, S) policy with the least long-run cost, in Example 12.6 of the Handbook. It is (18.12, 20.80), at 147.10.
defaults:
  - /model@objective: inventory
  - _self_

_target_: raresim_dist.models.Minimum
over:
  low: {low: 0, high: 40}
  high: {low: 0, high: 50}
subject_to: low <= high
