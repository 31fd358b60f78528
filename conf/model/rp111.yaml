# Reliability benchmark RP111: four failure regions, one in each quadrant.
_target_: raresim_dist.models.LimitState
inputs:
  x0: {dist: norm}
  x1: {dist: norm}
score: abs(x0 * x1)
level: 12.5
