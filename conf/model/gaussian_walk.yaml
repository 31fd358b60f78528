# A Gaussian random walk with negative drift ever reaches the level.
_target_: raresim_dist.models.RandomWalk
increment: {dist: norm, loc: -1}
level: 13
