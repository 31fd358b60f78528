# The normalising constants of the Handbook's chapter 14, and the moves of its chapter 6 compared on one of them.
budget:
  relative_error: null
  absolute_error: 0.03

grid:
  - model: two_humps
    estimator: tempering
    estimator.direct: false
    estimator.move: [jumps, random_walk, independence, langevin, gibbs, hit_and_run, slice, multiple_try]
  - {model: two_humps, estimator: [tempering, generalized_splitting]}
  - {model: rosenbrock_constant, estimator: tempering}
