# The settings of a sweep and their defaults. docs/studies.md explains each.
name: null
results_dir: results
seed: 0
confidence: 0.95
replicates: 1
common_random_numbers: null

budget:
  relative_error: 0.01
  samples: 1e8
  seconds: null
  work: null
  absolute_error: null

tracking:
  enabled: true
  uri: null
  experiment: null

vars: {}
