# The same peaks, seen only through standard normal noise: Example 13.5 of the Handbook.
_target_: raresim_dist.models.Maximum
objective:
  _target_: raresim_dist.models.Expectation
  inputs: {x: 0, y: 0, noise: {dist: norm}}
  score: >-
    3 * (1 - x)**2 * exp(-x**2 - (y + 1)**2) - 10 * (x / 5 - x**3 - y**5) * exp(-x**2 - y**2)
    - exp(-(x + 1)**2 - y**2) / 3 + noise
over:
  x: {low: -3, high: 3}
  y: {low: -3, high: 3}
