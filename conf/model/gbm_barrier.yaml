# A share price, as geometric Brownian motion, closes at or below 35% of its start within a year.
# The drift is 5% and the volatility 20% a year, and there are 252 trading days.
_target_: raresim_dist.models.Reach
chain:
  _target_: raresim_dist.models.Recurrence
  noise:
    z: {dist: norm}
  step:
    price: price * exp((0.05 - 0.2**2 / 2) / 252 + 0.2 * sqrt(1 / 252) * z)
    day: day + 1
start: {price: 100, day: 0}
target: price <= 35
steps: 252
importance: -log(price / 35) / sqrt(253 - day)  # the distance to the barrier, in standard deviations of what is left
