# The backlog of slotted ALOHA passes its unstable equilibrium before it returns to the stable one.
_target_: raresim_dist.models.Reach
chain: {_target_: raresim_dist.models.aloha, arrival: 0.3, retry: 0.049, cap: 31}
start: {n: 4}
target: n >= 31
avoid: n == 4
