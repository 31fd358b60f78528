# Five uniforms are all close to 1 (Handbook, Example 13.1).
_target_: raresim_dist.models.LimitState
inputs:
  x: {dist: uniform, size: 5}
score: min(x)
level: 0.999
