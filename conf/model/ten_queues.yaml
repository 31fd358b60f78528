# Ten queues of 100 places in tandem hold 25 customers before they are empty again; too many states for a matrix.
_target_: raresim_dist.models.Reach
chain:
  _target_: raresim_dist.models.JumpChain
  variables:
    q1: [0, 100]
    q2: [0, 100]
    q3: [0, 100]
    q4: [0, 100]
    q5: [0, 100]
    q6: [0, 100]
    q7: [0, 100]
    q8: [0, 100]
    q9: [0, 100]
    q10: [0, 100]
  transitions:
    - {rate: 0.2, change: {q1: 1}}
    - {rate: 1, change: {q1: -1, q2: 1}}
    - {rate: 1, change: {q2: -1, q3: 1}}
    - {rate: 1, change: {q3: -1, q4: 1}}
    - {rate: 1, change: {q4: -1, q5: 1}}
    - {rate: 1, change: {q5: -1, q6: 1}}
    - {rate: 1, change: {q6: -1, q7: 1}}
    - {rate: 1, change: {q7: -1, q8: 1}}
    - {rate: 1, change: {q8: -1, q9: 1}}
    - {rate: 1, change: {q9: -1, q10: 1}}
    - {rate: 1, change: {q10: -1}}
start: {q1: 0, q2: 0, q3: 0, q4: 0, q5: 0, q6: 0, q7: 0, q8: 0, q9: 0, q10: 0}
target: q1 + q2 + q3 + q4 + q5 + q6 + q7 + q8 + q9 + q10 >= 25
avoid: q1 + q2 + q3 + q4 + q5 + q6 + q7 + q8 + q9 + q10 == 0
importance: q1 + q2 + q3 + q4 + q5 + q6 + q7 + q8 + q9 + q10
