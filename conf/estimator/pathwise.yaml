# The derivative of each replication, for a Derivative of a mean without jumps.
_target_: raresim_dist.estimators.Pathwise
estimator: auto  # for the question itself
