# Some wait in a busy cycle of an M/M/1 queue is above the level.
_target_: raresim_dist.models.Queue
interarrival: {dist: expon, scale: 2.0}
service: {dist: expon, scale: 1.0}
level: 8
event: busy_cycle
