# The relative error of permutation Monte Carlo stays bounded as links grow more reliable, while crude finds nothing.
# Kroese, Taimre and Botev, "Handbook of Monte Carlo Methods", Table 16.1. Every cell has the same number of samples.
budget:
  relative_error: null
  samples: 1e5

grid:
  - model: fourteen_nodes
    estimator: [crude, permutation, merge_process]
    model.failure: [1e-1, 1e-2, 1e-3, 1e-4, 1e-5, 1e-6, 1e-7, 1e-8, 1e-9, 1e-10]
