# Tilts a chain by its Perron vector, for the mean of a reward along a path.
_target_: raresim_dist.estimators.PerronTilt
zeta: null  # chosen for the horizon
