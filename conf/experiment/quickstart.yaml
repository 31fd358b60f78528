# Crude Monte Carlo against two better estimators, as the event gets rarer.
budget:
  relative_error: 0.01
  samples: 2e7

grid:
  - model: mm1_wait
    estimator: [crude, siegmund]
    model.level: [3, 13, 100, 440]
  - model: mm1_cycle
    estimator: [crude, filtered, siegmund]
    model.level: [8, 16]
  - model: lomax_cycle
    estimator: [crude, filtered]
    model.level: [20, 200]
