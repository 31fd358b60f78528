# Two queues in tandem hold 20 customers before they are empty again.
_target_: raresim_dist.models.Reach
chain:
  _target_: raresim_dist.models.JumpChain
  variables: {a: [0, 20], b: [0, 20]}
  transitions:
    - {rate: 0.1, change: {a: 1}}
    - {rate: 0.45, change: {a: -1, b: 1}}
    - {rate: 0.45, change: {b: -1}}
start: {a: 0, b: 0}
target: a + b >= 20
avoid: a + b == 0
importance: a + b
