# The Handbook's chapter 11, and the Greeks of its chapter 15. docs/derivatives.md has the printed and the exact values.
budget:
  relative_error: 0.002

grid:
  - {model: bridge_gradient, estimator: [differences, pathwise, weak_derivative, score_function]}
  - {model: mean_wait_slope, estimator: [score_function, pathwise, differences], budget.relative_error: 0.01}
  - {model: asian_greeks, estimator: pathwise, budget.relative_error: 0.0002}
  - {model: knock_in_greeks, estimator: differences, budget.relative_error: 0.05}
