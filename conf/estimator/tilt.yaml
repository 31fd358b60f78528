# Exponential tilting for sums with light-tailed terms.
_target_: raresim_dist.estimators.Tilt
