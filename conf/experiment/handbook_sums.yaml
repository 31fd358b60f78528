# The sums of the Handbook's chapter 10.
# It prints relative errors of 3% (Examples 10.6 and 10.11), 1e-15 (Example 10.7) and 7e-5 (Example 10.8).
# Its estimator for heavy tails is the one with guided: false.
budget:
  relative_error: null

grid:
  - {model: insurer_default, estimator: tilt, budget.samples: 1e4}
  - {model: laplace_sum, estimator: [tilt, state_dependent_tilt], budget.samples: 1e4}
  - {model: geometric_lomax, estimator: asmussen_kroese, estimator.guided: [false, true], budget.samples: 1e3}
  - model: [lognormal_sum, lomax_sum, lomax_wait]
    estimator: asmussen_kroese
    estimator.guided: [false, true]
    budget.samples: 1e5
