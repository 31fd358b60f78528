# The eight ALOHA systems of Frater, Bitmead, Kennedy and Anderson, "Rare events and reverse-time models".
# They are those of its Tables 1 and 2. The start is the stable equilibrium, and the cap is the unstable one.
budget:
  relative_error: 0.002
  samples: 1e7

grid:
  # β: from the stable equilibrium, before returning to it.
  - model: aloha
    estimator: [cottrell, reverse_time, h_transform]
    model.chain.arrival: 0.3
    model.chain.retry: 0.049
    model.chain.cap: 31
    model.start.n: 4
    model.target: n >= 31
    model.avoid: n == 4
  - model: aloha
    estimator: [cottrell, reverse_time, h_transform]
    model.chain.arrival: 0.3
    model.chain.retry: 0.039
    model.chain.cap: 39
    model.start.n: 5
    model.target: n >= 39
    model.avoid: n == 5
  - model: aloha
    estimator: [cottrell, reverse_time, h_transform]
    model.chain.arrival: 0.3
    model.chain.retry: 0.032
    model.chain.cap: 47
    model.start.n: 6
    model.target: n >= 47
    model.avoid: n == 6
  - model: aloha
    estimator: [cottrell, reverse_time, h_transform]
    model.chain.arrival: 0.3
    model.chain.retry: 0.028
    model.chain.cap: 54
    model.start.n: 6
    model.target: n >= 54
    model.avoid: n == 6
  - model: aloha
    estimator: [cottrell, reverse_time, h_transform]
    model.chain.arrival: 0.3
    model.chain.retry: 0.024
    model.chain.cap: 62
    model.start.n: 8
    model.target: n >= 62
    model.avoid: n == 8
  - model: aloha
    estimator: [cottrell, reverse_time, h_transform]
    model.chain.arrival: 0.3
    model.chain.retry: 0.019
    model.chain.cap: 79
    model.start.n: 10
    model.target: n >= 79
    model.avoid: n == 10
  - model: aloha
    estimator: [cottrell, reverse_time, h_transform]
    model.chain.arrival: 0.27
    model.chain.retry: 0.049
    model.chain.cap: 36
    model.start.n: 3
    model.target: n >= 36
    model.avoid: n == 3
  - model: aloha
    estimator: [cottrell, reverse_time, h_transform]
    model.chain.arrival: 0.27
    model.chain.retry: 0.032
    model.chain.cap: 55
    model.start.n: 4
    model.target: n >= 55
    model.avoid: n == 4
  # From the top state of the paper's set F, before returning to F. The stationary law alone does not give this.
  - model: aloha
    estimator: reverse_time
    model.chain.arrival: 0.3
    model.chain.retry: 0.049
    model.chain.cap: 31
    model.start.n: 7
    model.target: n >= 31
    model.avoid: n < 8
  - model: aloha
    estimator: reverse_time
    model.chain.arrival: 0.3
    model.chain.retry: 0.039
    model.chain.cap: 39
    model.start.n: 9
    model.target: n >= 39
    model.avoid: n < 10
  - model: aloha
    estimator: reverse_time
    model.chain.arrival: 0.3
    model.chain.retry: 0.032
    model.chain.cap: 47
    model.start.n: 11
    model.target: n >= 47
    model.avoid: n < 12
  - model: aloha
    estimator: reverse_time
    model.chain.arrival: 0.3
    model.chain.retry: 0.028
    model.chain.cap: 54
    model.start.n: 11
    model.target: n >= 54
    model.avoid: n < 12
  - model: aloha
    estimator: reverse_time
    model.chain.arrival: 0.3
    model.chain.retry: 0.024
    model.chain.cap: 62
    model.start.n: 15
    model.target: n >= 62
    model.avoid: n < 16
  - model: aloha
    estimator: reverse_time
    model.chain.arrival: 0.3
    model.chain.retry: 0.019
    model.chain.cap: 79
    model.start.n: 19
    model.target: n >= 79
    model.avoid: n < 20
  - model: aloha
    estimator: reverse_time
    model.chain.arrival: 0.27
    model.chain.retry: 0.049
    model.chain.cap: 36
    model.start.n: 5
    model.target: n >= 36
    model.avoid: n < 6
  - model: aloha
    estimator: reverse_time
    model.chain.arrival: 0.27
    model.chain.retry: 0.032
    model.chain.cap: 55
    model.start.n: 7
    model.target: n >= 55
    model.avoid: n < 8
  # The mean time to instability, in slots.
  - model: aloha_time
    estimator: [cottrell, reverse_time, h_transform]
    model.chain.arrival: 0.3
    model.chain.retry: 0.049
    model.chain.cap: 31
    model.start.n: 4
    model.target: n >= 31
  - model: aloha_time
    estimator: [cottrell, reverse_time, h_transform]
    model.chain.arrival: 0.27
    model.chain.retry: 0.032
    model.chain.cap: 55
    model.start.n: 4
    model.target: n >= 55
