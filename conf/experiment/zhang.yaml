# Zhang, Blanchet and Glynn, "Efficient suboptimal rare-event simulation": where its methods win, and where they lose.
# The paper has no tables, so each grid measures one of its claims. Read the columns speedup and step_speedup.
budget:
  relative_error: 0.02
  samples: 2e7

# With their exact variance the small chains would be solved, and have no speed-up.
estimator:
  exact_variance: false

grid:
  # Section 2: the gain is geometric in the horizon if γ < λ, and on a queue's busy period it is not.
  - model: narrow_band
    estimator: repeated_rejection
    model.steps: [25, 50, 100, 150]
    budget.relative_error: null  # all the samples, since a few large weights make most of the variance
  - model: birth_death
    estimator: repeated_rejection
    model.steps: [20, 50, 100]
  # The price of the literal loop, and of not knowing r.
  - model: narrow_band
    estimator: repeated_rejection
    model.steps: 50
    estimator.variant: [loop, binomial, negative_binomial]
  - model: double_barrier
    estimator: repeated_rejection
    estimator.variant: [binomial, negative_binomial]
  # Section 3: filtering gains ever more with a heavy tail, and a bounded factor with a light one.
  - model: lomax_cycle
    estimator: filtered
    model.level: [10, 30]
  - model: mm1_cycle
    estimator: filtered
    model.level: [4, 8, 12, 16]
  # Section 4: Lyapunov bounds beside an estimate.
  - model: bounded_ruin
    estimator: filtered
