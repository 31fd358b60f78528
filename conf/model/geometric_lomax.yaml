# A geometric number of terms with no mean (Handbook, Example 10.7).
_target_: raresim_dist.models.Sum
terms: {dist: lomax, c: 0.5}
count: {dist: geom, p: 0.25, loc: -1}
level: 9.0e+22
