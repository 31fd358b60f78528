# An Ornstein-Uhlenbeck process in the plane reaches a quarter circle of radius 5 before either axis.
# Kroese, Taimre and Botev, "Handbook of Monte Carlo Methods", Example 10.14, with exact steps of 0.01.
_target_: raresim_dist.models.Reach
chain:
  _target_: raresim_dist.models.Recurrence
  noise:
    zx: {dist: norm}
    zy: {dist: norm}
  step:
    x: exp(-0.01) * x + sqrt((1 - exp(-0.02)) / 2) * zx
    y: exp(-0.01) * y + sqrt((1 - exp(-0.02)) / 2) * zy
start: {x: 1, y: 1}
target: x > 0 and y > 0 and x**2 + y**2 >= 25
avoid: x <= 0 or y <= 0
importance: sqrt(x**2 + y**2)
