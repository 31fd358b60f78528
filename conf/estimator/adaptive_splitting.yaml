# Adaptive multilevel splitting, which needs no levels, for Reach on any chain.
_target_: raresim_dist.estimators.AdaptiveSplitting
particles: null  # from the pilot
pilot: null
max_steps: 1e6
