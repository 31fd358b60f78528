# Importance sampling from a density that a pilot learns; for limit states, sums, networks and expectations.
_target_: raresim_dist.estimators.CrossEntropy
pilot: conditional  # or multilevel
family: auto  # or normal, or beta
objective: cross_entropy  # or variance
pilot_samples: null  # in one step of the pilot; by default 2000, and down to 200 for a slow score
