# Route 2 of a two-link network has more than 5 flows for 90% of 100 steps.
# Borkar, Juneja and Kherani, "Performance analysis conditioned on rare events", section 5.
_target_: raresim_dist.models.TimeAverage
chain:
  _target_: raresim_dist.models.JumpChain
  variables: {n1: [0, 25], n2: [0, 25]}
  time_step: 0.5
  transitions:
    - {rate: 0.2, change: {n1: 1}}
    - {rate: 0.5, change: {n2: 1}}
    - {rate: "min(0.5, n1 / max(n1 + n2, 1))", change: {n1: -1}}
    - {rate: "1 - min(0.5, n1 / max(n1 + n2, 1))", change: {n2: -1}}
start: {n1: 0, n2: 0}
reward: n2 > 5
at_least: 0.9
steps: 100
