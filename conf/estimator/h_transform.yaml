# State-dependent importance sampling on any chain with a matrix, with or without a horizon.
_target_: raresim_dist.estimators.HTransform
h: null  # learned
max_steps: 1e8
max_updates: null  # 5e8, or more for a large chain
