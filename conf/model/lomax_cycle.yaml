# Some wait in a busy cycle is above the level, with heavy-tailed service.
_target_: raresim_dist.models.Queue
interarrival: {dist: expon, scale: 2.0}
service: {dist: lomax, c: 2.5, scale: 1.5}
level: 20
event: busy_cycle
