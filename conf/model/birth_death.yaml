# The busy period of a birth-death queue lasts more than so many jumps.
_target_: raresim_dist.models.Survive
chain:
  _target_: raresim_dist.models.JumpChain
  variables: {n: [0, 120]}
  transitions:
    - {rate: 0.3, change: {n: 1}}
    - {rate: 0.7, change: {n: -1}}
start: {n: 1}
inside: n > 0
steps: 50
