# Tilting that aims at the level afresh before each term of a sum.
_target_: raresim_dist.estimators.StateDependentTilt
