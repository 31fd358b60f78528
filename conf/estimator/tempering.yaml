# Sequential Monte Carlo through powers of the likelihood, for a LogEvidence.
_target_: raresim_dist.estimators.Tempering
move: jumps  # or random_walk, independence, crank_nicolson, langevin, gibbs, hit_and_run, slice, multiple_try
steps: null  # from the pilot
particles: null  # 10 for each stage
pilot: null  # 200 to 4,000 particles, by the cost of the likelihood
direct: true  # importance sampling takes what a fit to the posterior covers
