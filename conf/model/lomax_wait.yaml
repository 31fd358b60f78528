# The steady-state wait in an M/G/1 queue with heavy-tailed service.
_target_: raresim_dist.models.Queue
interarrival: {dist: expon, scale: 2.0}
service: {dist: lomax, c: 2.5, scale: 1.5}
level: 10000
event: steady_state
