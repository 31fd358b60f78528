# A log price with 2% volatility a step stays within 3% of its start for 50 steps.
_target_: raresim_dist.models.Survive
chain:
  _target_: raresim_dist.models.Recurrence
  noise:
    z: {dist: norm, scale: 0.02}
  step: {x: x + z}
start: {x: 0}
inside: -0.03 < x < 0.03
steps: 50
