# Reliability benchmark RP28: a small product of two normals, with two design points.
_target_: raresim_dist.models.LimitState
inputs:
  x0: {dist: norm, loc: 78064, scale: 11710}
  x1: {dist: norm, loc: 0.0104, scale: 0.00156}
score: -x0 * x1
level: -146.14
