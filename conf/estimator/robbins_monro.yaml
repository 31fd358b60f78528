# Stochastic approximation with averaging, for a noisy optimum in real variables.
_target_: raresim_dist.estimators.RobbinsMonro
starts: null  # 8, or 3 if points are costly
evaluations: null  # of one start; by their number and their cost
gradient: kiefer_wolfowitz  # or simultaneous, or pathwise
