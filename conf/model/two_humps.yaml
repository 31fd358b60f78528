# The constant of a density with two distant modes, in Example 14.2 of the Handbook. Quadrature gives 59.29318.
_target_: raresim_dist.models.LogEvidence
inputs:
  x: {dist: norm}
  y: {dist: norm}
log_likelihood: 12 * x * y - (x * y)**2 / 2
observe: [x, x * y]
