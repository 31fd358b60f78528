# The bridge network of the Handbook's chapter 9, with about 10,000 evaluations for each method, as there.
# It prints relative errors of 0.43% (crude), 0.2%, 0.05%, 0.13%, 0.16% and 0.072% (shifted Faure points).
budget:
  relative_error: null

grid:
  - {model: bridge_mean, estimator: [crude, control_variate], budget.samples: 10000}
  - {model: bridge_mean, estimator: antithetic, budget.samples: 5000}
  - {model: bridge_mean, estimator: stratified, estimator.points: 1024, budget.samples: 10}
  - {model: bridge_mean, estimator: latin_hypercube, estimator.points: 50, budget.samples: 200}
  - {model: bridge_mean, estimator: sobol, estimator.points: 512, budget.samples: 20}
