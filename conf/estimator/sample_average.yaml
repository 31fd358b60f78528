# A local search on fixed random numbers, for a costly or limited optimum in real variables.
_target_: raresim_dist.estimators.SampleAverage
starts: null  # 8, or 3 if points are costly
evaluations: null  # of one start; by their number and their cost
