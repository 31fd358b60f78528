# A likelihood-ratio test between two Laplace laws errs (Handbook, Example 10.5).
_target_: raresim_dist.models.LimitState
inputs:
  y: {dist: laplace, loc: -1, size: 16}
score: sum(clip(y, -1, 1))
level: 0
