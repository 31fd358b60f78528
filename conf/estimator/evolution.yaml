# Differential evolution, for a Minimum or a Maximum.
_target_: raresim_dist.estimators.Evolution
starts: null  # 8, or 3 if points are costly
evaluations: null  # of one start; by their number and their cost
