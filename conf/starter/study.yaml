# Run this study with:  raresim run study.yaml
name: beam

model:
  _target_: raresim_dist.models.LimitState
  inputs:
    load: {dist: gamma, a: 4, scale: 5, size: 3}
    strength: {dist: lognorm, s: 0.1, scale: 150}
  score: {function: model.py:overload, depth: 1.0}
  level: 0

grid:
  model.score.depth: [0.9, 1.1, 1.3]
  estimator: [crude, cross_entropy]

budget:
  relative_error: 0.02
  samples: 1e6
