# Mean number of slots until the backlog of slotted ALOHA passes its unstable equilibrium.
_target_: raresim_dist.models.MeanTime
chain: {_target_: raresim_dist.models.aloha, arrival: 0.3, retry: 0.049, cap: 31}
start: {n: 4}
target: n >= 31
