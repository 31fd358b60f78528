# Conditions each step of a chain on staying inside the set; best when paths keep meeting its boundary.
_target_: raresim_dist.estimators.RepeatedRejection
variant: auto  # direct, loop, binomial or negative_binomial
count: null  # trials at each step (binomial), or survivors to wait for (negative_binomial); null asks a pilot
# exact_variance: false  # do not work out the variance of a small chain, which solves the model too
