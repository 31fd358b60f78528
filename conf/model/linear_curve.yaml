# The tail of a linear limit state at seven levels, from 0.16 down to 1e-12.
defaults:
  - /model@of: linear
  - _self_

_target_: raresim_dist.models.TailCurve
levels: [1, 2, 3, 4, 5, 6, 7]
