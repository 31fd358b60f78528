# The wait that a customer of an M/M/1 queue exceeds with a probability of 1e-12.
defaults:
  - /model@of: mm1_wait
  - _self_

_target_: raresim_dist.models.Quantile
probability: 1.0e-12
