# A gambler with 10 coins and a 30% chance at each bet reaches 30 before ruin.
_target_: raresim_dist.models.Reach
chain:
  _target_: raresim_dist.models.JumpChain
  variables: {n: [0, 30]}
  transitions:
    - {rate: 0.3, change: {n: 1}}
    - {rate: 0.7, change: {n: -1}}
start: {n: 10}
target: n >= 30
avoid: n == 0
