# The cheapest two members that fail under a shared load with a probability of at most 1e-6. They cost 21.304.
_target_: raresim_dist.models.Minimum
objective: a + 1.2 * b
over:
  a: {low: 0, high: 40}
  b: {low: 0, high: 40}
subject_to:
  model:
    _target_: raresim_dist.models.LimitState
    inputs:
      a: 10
      b: 10
      load: {dist: norm, loc: 10}
      strength_a: {dist: norm, loc: 1, scale: 0.15}
      strength_b: {dist: norm, loc: 1, scale: 0.1}
    score: load - a * strength_a - b * strength_b
    level: 0
  at_most: 1.0e-6
