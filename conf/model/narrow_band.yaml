# A birth-death chain stays inside a narrow band for 150 jumps.
_target_: raresim_dist.models.Survive
chain:
  _target_: raresim_dist.models.JumpChain
  variables: {n: [0, 10]}
  transitions:
    - {rate: 0.45, change: {n: 1}}
    - {rate: 0.55, change: {n: -1}}
start: {n: 2}
inside: 0 < n < 7
steps: 150
