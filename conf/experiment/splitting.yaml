# The three kinds of splitting on chains whose answers are known: what 5% costs, and how often the interval is right.
replicates: 100

budget:
  relative_error: 0.05

grid:
  - model: gamblers_ruin
    model.importance: n  # a derived one would hold the answer
    estimator: [fixed_effort, fixed_splitting, adaptive_splitting]
  - model: tandem
    estimator: [fixed_effort, fixed_splitting, adaptive_splitting]
  - model: narrow_band
    estimator: fixed_effort
