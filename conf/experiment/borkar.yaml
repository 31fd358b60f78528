# The two-link network of Borkar, Juneja and Kherani, "Performance analysis conditioned on rare events", section 5.
budget:
  relative_error: 0.025  # the paper's: a 95% interval within 5% of the estimate
  samples: 1e8

grid:
  # Figures 2, 4 and 5 are the curves zeta and running_mean of these runs.
  - model: two_link_conditioned
    estimator: stochastic_approximation
    estimator.schedule: [global, per_state, constant, adaptive]
    budget.relative_error: null
    budget.samples: 1e6
  - model: two_link_conditioned
    estimator: perron_tilt
    budget.relative_error: 0.001

  # Figure 3 is extra.rate against zeta.
  - model: two_link
    model.at_least: 0.2463
    estimator: perron_tilt
    estimator.zeta: [0.004, 0.008, 0.012, 0.014, 0.016, 0.02]

  # Table 1: the trade-off between learning and sampling.
  - model: two_link
    estimator: stochastic_approximation
    estimator.schedule: constant
    estimator.epsilon: [1e-3, 1e-4, 1e-5, 1e-6]
    estimator.learning_steps: 3e8
  - model: two_link
    estimator: [crude, stochastic_approximation]

  # The long-run zeta, against zetas for the horizon of 100 steps.
  - model: two_link
    estimator: perron_tilt
    estimator.zeta: [0.0237, 0.1, 0.3, null]
    budget.relative_error: 0.01
