# Learns the Perron tilt of a chain from one run, with no eigen-solver.
_target_: raresim_dist.estimators.StochasticApproximation
schedule: adaptive  # or the paper's: global, per_state, constant
a: null
b: null
learning_steps: null  # 4e6 for TimeAverage, 2e7 for ConditionedMean
epsilon: null
zeta: null  # learned
