# The Vega and the Delta of the down-and-in call (Handbook, Example 15.11).
defaults:
  - /model@of: knock_in_call
  - _self_

_target_: raresim_dist.models.Derivative
by: [chain.parameters.sigma, start.price]
