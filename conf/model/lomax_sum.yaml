# Ten heavy-tailed terms with no variance reach the level.
_target_: raresim_dist.models.Sum
terms: {dist: lomax, c: 1.5}
count: 10
level: 1000
