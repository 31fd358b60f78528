# Sums each step's chance of entering the rare set; best when one big jump causes the event.
_target_: raresim_dist.estimators.Filtered
max_steps: 1e8
# exact_variance: false  # do not work out the variance of a small chain, which solves the model too
