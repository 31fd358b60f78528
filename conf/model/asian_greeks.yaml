# The Delta and the Vega of the Asian call (Handbook, Example 15.10).
_target_: raresim_dist.models.Derivative
of:
  _target_: raresim_dist.models.PathMean
  chain:
    _target_: raresim_dist.models.Recurrence
    parameters: {sigma: 0.2}
    noise:
      z: {dist: norm}
    step:
      price: price * exp((0.07 - sigma**2 / 2) / 264 + sigma * sqrt(1 / 264) * z)
      prices: prices + price
  start: {price: 40, prices: 0}
  steps: 88
  final: exp(-0.07 / 3) * max((prices + price) / 89 - 35, 0)
by: [start.price, chain.parameters.sigma]
