# Reliability benchmark RP63: a paraboloid in 100 dimensions.
_target_: raresim_dist.models.LimitState
inputs:
  x: {dist: norm, size: 100}
score: x[0] - 0.1 * sum(x[1:]**2)
level: -4.5
