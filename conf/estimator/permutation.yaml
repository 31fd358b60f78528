# Permutation Monte Carlo for small networks with independent links.
_target_: raresim_dist.estimators.Permutation
