# Finite differences on common random numbers, for any Derivative.
_target_: raresim_dist.estimators.Differences
estimator: auto  # for the question itself
step: null  # by default the pilot chooses
