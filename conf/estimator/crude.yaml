# Plain simulation: the baseline, for any model.
_target_: raresim_dist.estimators.Crude
max_steps: 1e8
