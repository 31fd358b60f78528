# Mean time until all four machines are down, with one repairman.
_target_: raresim_dist.models.MeanTime
chain:
  _target_: raresim_dist.models.JumpChain
  variables: {n: [0, 4]}
  transitions:
    - {rate: 1e-3 * (4 - n), change: {n: 1}}
    - {rate: 1, change: {n: -1}}
start: {n: 0}
target: n >= 4
