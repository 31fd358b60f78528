# The shortest round trip through 20 stops. Branch and cut gives 406.3095.
_target_: raresim_dist.models.Minimum
objective: designs.py:tour_length
over:
  order: {permutation: 20}
