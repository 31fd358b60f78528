# Splitting with a set number of particles at each level, for Reach and Survive on any chain.
_target_: raresim_dist.estimators.FixedEffort
levels: null  # from the pilot
rarity: 0.5
particles: null  # from the pilot
pilot: null
max_steps: 1e6
