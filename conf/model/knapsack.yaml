# The most profit from 40 items within three capacities. Branch and bound gives 589.
_target_: raresim_dist.models.Maximum
objective: designs.py:profit
over:
  take: {low: 0, high: 1, integer: true, size: 40}
subject_to: designs.py:fits
