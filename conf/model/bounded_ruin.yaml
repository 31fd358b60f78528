# A gambler with 1 coin reaches 8 before ruin, with Lyapunov bounds that are checked in every state.
_target_: raresim_dist.models.Reach
chain:
  _target_: raresim_dist.models.JumpChain
  variables: {n: [0, 8]}
  transitions:
    - {rate: 0.3, change: {n: 1}}
    - {rate: 0.7, change: {n: -1}}
start: {n: 1}
target: n >= 8
avoid: n == 0
lyapunov:
  lower: (2.4**n - 1) / 2.4**8
  witness: 3 * n
  upper: (7 / 3)**(n - 8)
