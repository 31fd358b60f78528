# The mean length of the shortest path through a bridge network (Handbook, Example 9.1).
_target_: raresim_dist.models.Expectation
inputs:
  a: {dist: uniform, scale: 1}
  b: {dist: uniform, scale: 2}
  c: {dist: uniform, scale: 3}
  d: {dist: uniform, scale: 1}
  e: {dist: uniform, scale: 2}
score: min(a + d, a + c + e, b + c + d, b + e)
control: min(a + d, b + e)
control_mean: 0.9375
