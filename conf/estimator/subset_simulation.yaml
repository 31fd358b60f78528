# Splitting at levels that each run places itself, with a small stated bias.
_target_: raresim_dist.estimators.SubsetSimulation
rarity: 0.25
move: null  # jumps, or another of docs/evidence.md; gibbs for a formula; draws for a score that takes rng
steps: null  # from the pilot
pilot: null  # 200 to 2,000 particles, by the cost of a score
particles: null  # enough for a negligible bias
