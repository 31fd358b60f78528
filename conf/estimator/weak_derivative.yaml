# Answers under the two laws whose difference is the derivative of an input's law.
_target_: raresim_dist.estimators.WeakDerivative
estimator: auto  # for the question itself
