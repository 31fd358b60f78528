# Pairs of mirrored points, for the mean of a monotone score.
_target_: raresim_dist.estimators.Antithetic
