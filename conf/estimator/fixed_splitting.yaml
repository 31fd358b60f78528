# Splitting with a set number of children at each level, for Reach on any chain.
_target_: raresim_dist.estimators.FixedSplitting
levels: null  # from the pilot
factors: null  # from the pilot
rarity: 0.5
particles: null  # from the pilot
pilot: null
max_steps: 1e6
