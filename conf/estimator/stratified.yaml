# One point in each box of a grid, for the mean of a score of few inputs.
_target_: raresim_dist.estimators.Stratified
points: null  # the most boxes; up to 1024, by the cost of the score
