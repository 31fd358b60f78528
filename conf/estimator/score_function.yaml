# Weighs replications by the slope of their log density, for a Derivative by a law or a rate.
_target_: raresim_dist.estimators.ScoreFunction
estimator: auto  # for the question itself
