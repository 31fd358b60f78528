# Simulated annealing, for a Minimum or a Maximum over any variables.
_target_: raresim_dist.estimators.Annealing
starts: null  # 8, or 3 if points are costly
evaluations: null  # of one start; by their number and their cost
