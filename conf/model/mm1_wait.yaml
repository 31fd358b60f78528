# The steady-state wait in an M/M/1 queue is above the level.
_target_: raresim_dist.models.Queue
interarrival: {dist: expon, scale: 2.0}
service: {dist: expon, scale: 0.5}
level: 13
event: steady_state
