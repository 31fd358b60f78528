# How the mean shortest path through a bridge network depends on the range of each link (Handbook, Example 11.1).
defaults:
  - /model@of: bridge_mean
  - _self_

_target_: raresim_dist.models.Derivative
by: [inputs.a.scale, inputs.b.scale, inputs.c.scale, inputs.d.scale, inputs.e.scale]
