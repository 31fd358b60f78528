# Exponential tilting for light-tailed walks and queues.
_target_: raresim_dist.estimators.Siegmund
max_steps: 1e8
