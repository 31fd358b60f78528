# A sum of ten standard normals is at least the level, in standard deviations.
_target_: raresim_dist.models.LimitState
inputs:
  x: {dist: norm, size: 10}
score: sum(x) / sqrt(10)
level: 5
