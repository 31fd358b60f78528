# Walks back from the target with a stationary law, and can show the paths to failure.
_target_: raresim_dist.estimators.ReverseTime
stationary: null  # computed
paths: 0
max_steps: 1e8
max_updates: null  # 5e8, or more for a large chain
