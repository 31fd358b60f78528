# The slope of a response curve, all from one sample (Handbook, Example 11.4).
common_random_numbers: [model.of.inputs.theta]
budget:
  relative_error: null
  samples: 64

grid:
  - model: bridge_response
    model.of.inputs.theta: [0.5, 1, 1.5, 2, 3, 4, 5]
    estimator: pathwise
    estimator.estimator: crude
