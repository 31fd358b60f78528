# A random walk with Laplace steps ever reaches the level.
_target_: raresim_dist.models.RandomWalk
increment: {dist: laplace, loc: -1}
level: 20
