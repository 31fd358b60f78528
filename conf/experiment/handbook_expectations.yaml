# The bridge network of the Handbook's chapter 9.
# For 10,000 evaluations it prints relative errors of 0.43% (crude), 0.05%, 0.2%, 0.13%, 0.16% and 0.072% (shifted
# Faure points). Each cell here has 100 times as many, so that its error is itself known well: multiply that by 10.
budget:
  relative_error: null

grid:
  - {model: bridge_mean, estimator: [crude, control_variate], budget.samples: 1e6}
  - {model: bridge_mean, estimator: antithetic, budget.samples: 5e5}
  - {model: bridge_mean, estimator: stratified, estimator.points: 1024, budget.samples: 1000}
  - {model: bridge_mean, estimator: latin_hypercube, estimator.points: 50, budget.samples: 2e4}
  - {model: bridge_mean, estimator: sobol, estimator.points: 512, budget.samples: 2000}
