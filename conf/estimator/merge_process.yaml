# The merge process for networks with independent links.
_target_: raresim_dist.estimators.MergeProcess
