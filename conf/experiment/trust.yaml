# How often each estimator's interval misses the truth: 400 replicates of one case, stopped at 5%.
replicates: 400
budget: {relative_error: 0.05}
tracking: {enabled: false}

grid:
  - {model: mm1_cycle, estimator: [crude, auto]}
  - {model: mm1_wait, estimator: siegmund}
  - {model: lomax_cycle, estimator: filtered}
  - {model: laplace_sum, estimator: [tilt, state_dependent_tilt]}
  - {model: lomax_sum, estimator: asmussen_kroese}
  - {model: bridge_mean, estimator: [antithetic, control_variate, stratified, latin_hypercube, sobol]}
  - {model: rp28, estimator: cross_entropy}
  - {model: linear, estimator: [generalized_splitting, subset_simulation]}
  - {model: birth_death, estimator: repeated_rejection}
  - {model: aloha, estimator: [cottrell, reverse_time]}
  - {model: tandem, estimator: [h_transform, fixed_effort, fixed_splitting, adaptive_splitting]}
  - {model: two_link, estimator: [perron_tilt, stochastic_approximation]}
  - {model: fourteen_nodes, estimator: [permutation, leap_evolve, merge_process, path_bounds, edge_marginals]}
