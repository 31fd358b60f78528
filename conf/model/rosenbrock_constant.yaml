# The constant of a narrow curved ridge in ten dimensions, in Example 14.4 of the Handbook. Quadratures give -80.6154.
_target_: raresim_dist.models.LogEvidence
inputs:
  z: {dist: uniform, loc: -2, scale: 4, size: 10}
log_likelihood: -1e4 * sum(100 * (z[1:] - z[:-1]**2)**2 + (z[:-1] - 1)**2)
