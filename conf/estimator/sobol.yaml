# Scrambled Sobol points, for the mean of a score.
_target_: raresim_dist.estimators.Sobol
points: null  # in one set, a power of 2; up to 4096, by the cost of the score
