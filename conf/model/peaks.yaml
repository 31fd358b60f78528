# The highest of three peaks, in Example 13.3 of the Handbook. It is 8.106214.
_target_: raresim_dist.models.Maximum
objective: >-
  3 * (1 - x)**2 * exp(-x**2 - (y + 1)**2) - 10 * (x / 5 - x**3 - y**5) * exp(-x**2 - y**2)
  - exp(-(x + 1)**2 - y**2) / 3
over:
  x: {low: -3, high: 3}
  y: {low: -3, high: 3}
