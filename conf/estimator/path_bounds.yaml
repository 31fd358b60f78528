# Importance sampling that breaks disjoint paths between the terminals of a network.
_target_: raresim_dist.estimators.PathBounds
