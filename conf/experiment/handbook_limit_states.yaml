# The Handbook's examples of the cross-entropy method.
# It prints relative errors of 0.25% (Example 9.9), 0.24% (Example 9.8), 0.6% (Example 10.12), 0.8% (Example 10.13)
# and 0.3% (Example 13.1).
# Its own family for uniform inputs is beta; auto shows what a choice among families adds.
budget:
  relative_error: null

grid:
  - model: bridge_mean
    estimator: cross_entropy
    estimator.family: [beta, auto]
    estimator.objective: [cross_entropy, variance]
    budget.samples: 1e4
  - {model: bridge_tail, estimator: cross_entropy, estimator.family: [beta, auto], budget.samples: 1e5}
  - {model: credit_portfolio, estimator: cross_entropy, budget.samples: 1e5}
  - model: min_of_uniforms
    estimator: cross_entropy
    estimator.pilot: multilevel
    estimator.family: [beta, auto]
    budget.samples: 1e6
