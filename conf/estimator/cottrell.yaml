# Tilts the jump from each state so that the drift is reversed; for chains that are nearly one-dimensional.
_target_: raresim_dist.estimators.Cottrell
position: null  # the model's importance, the only variable, or the steps to the target
max_steps: 1e8
max_updates: null  # 5e8, or more for a large chain
