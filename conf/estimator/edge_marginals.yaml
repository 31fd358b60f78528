# Importance sampling that fails the links of a network as often as its failures do.
_target_: raresim_dist.estimators.EdgeMarginals
