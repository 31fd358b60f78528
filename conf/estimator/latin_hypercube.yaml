# Every input stratified on its own, for the mean of a nearly additive score.
_target_: raresim_dist.estimators.LatinHypercube
points: null  # in one hypercube; up to 256, by the cost of the score
