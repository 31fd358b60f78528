# Permutation Monte Carlo after a leap in time, for small networks with independent links.
_target_: raresim_dist.estimators.LeapEvolve
leap: null  # from a pilot
