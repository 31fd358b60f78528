# Ten Laplace terms add up to 40 (Handbook, Example 10.11).
_target_: raresim_dist.models.Sum
terms: {dist: laplace}
count: 10
level: 40
