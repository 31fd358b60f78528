# A year's claims exceed an insurer's capital (Handbook, Example 10.6).
_target_: raresim_dist.models.Sum
terms: {dist: gamma, a: 2}
count: {dist: poisson, mu: 300}
level: 1000
