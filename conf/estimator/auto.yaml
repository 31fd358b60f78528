# Races the estimators that apply on short pilots, and spends the budget on the best that can be believed.
_target_: raresim_dist.estimators.Auto
candidates: null
