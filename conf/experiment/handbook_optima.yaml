# The Handbook's chapters 12 and 13, and a design under a rare-event limit. docs/optima.md has the exact values.
budget:
  relative_error: 0.003

grid:
  - {model: peaks, estimator: [cross_entropy, annealing, evolution]}
  - {model: noisy_peaks, estimator: [cross_entropy, robbins_monro, sample_average]}
  - {model: inventory_policy, estimator: sample_average, budget.seconds: 300}
  - {model: [knapsack, tour], estimator: [annealing, cross_entropy, generalized_splitting]}
  - {model: safe_design, estimator: sample_average}
