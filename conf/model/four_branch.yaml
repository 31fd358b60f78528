# Reliability benchmark: a series system with four unequal failure regions.
_target_: raresim_dist.models.LimitState
inputs:
  x0: {dist: norm}
  x1: {dist: norm}
score: max(abs(x0 + x1) / sqrt(2) - 3 - 0.1 * (x0 - x1)**2, abs(x0 - x1) - 7 / sqrt(2))
level: 0
