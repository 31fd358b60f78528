# The shortest path through a bridge network is long (Handbook, Example 10.12).
_target_: raresim_dist.models.LimitState
inputs:
  a: {dist: uniform, scale: 1}
  b: {dist: uniform, scale: 2}
  c: {dist: uniform, scale: 3}
  d: {dist: uniform, scale: 1}
  e: {dist: uniform, scale: 2}
score: min(a + d, a + c + e, b + c + d, b + e)
level: 1.99
