# Filtering gains ever more with heavy-tailed service, and a bounded factor with light-tailed service.
# Zhang, Blanchet and Glynn, "Efficient suboptimal rare-event simulation", section 3.
# Every cell has the same number of cycles, so the ratio of variances is that of the squared standard errors.
budget:
  relative_error: null
  samples: 2e8

grid:
  - model: lomax_cycle
    estimator: [crude, filtered]
    model.level: [10, 30, 100]
  - model: mm1_cycle
    estimator: [crude, filtered]
    model.level: [4, 8, 12, 16]
