# The slope of the bridge's mean path in the mean theta of one link, from draws at a mean of 3 (Handbook, Example 11.4).
_target_: raresim_dist.models.Derivative
of:
  _target_: raresim_dist.models.Expectation
  inputs:
    theta: 3
    a: {dist: expon, scale: 3}
    b: {dist: uniform, scale: 2}
    c: {dist: uniform, scale: 3}
    d: {dist: uniform, scale: 1}
    e: {dist: uniform, scale: 2}
  # The likelihood ratio comes last. Its derivative is itself times the score function.
  score: min(a + d, a + c + e, b + c + d, b + e) * 3 / theta * exp(a / 3 - a / theta)
by: inputs.theta
