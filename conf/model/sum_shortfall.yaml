# The mean of a sum of Laplace terms in the worst one case in 1e8.
defaults:
  - /model@of: laplace_sum
  - _self_

_target_: raresim_dist.models.ExpectedShortfall
probability: 1.0e-8
