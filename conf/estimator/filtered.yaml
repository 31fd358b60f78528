# Sums each step's chance of entering the rare set; best when one big jump causes the event.
_target_: raresim_dist.estimators.Filtered
max_steps: 1e8
exact_variance: true  # on a small chain, work the variance out; that solves the model too
