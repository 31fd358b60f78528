# The slope of the mean wait of an M/M/1 queue in the mean service time, which is 3 (Handbook, Example 11.6).
_target_: raresim_dist.models.Derivative
of:
  _target_: raresim_dist.models.LongRun
  chain:
    _target_: raresim_dist.models.Recurrence
    noise:
      service: {dist: expon, scale: 0.5}
      gap: {dist: expon, scale: 1}
    step:
      wait: max(wait + service - gap, 0)
  start: {wait: 0}
  observe: wait
by: chain.noise.service.scale
