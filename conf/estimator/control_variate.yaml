# Regression on a control whose mean is known.
_target_: raresim_dist.estimators.ControlVariate
