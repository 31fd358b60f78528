"""One file for each algorithm, in folders by family. An estimator file names one of these as its `_target_`."""

from raresim_dist.lazy import exports

__all__, __getattr__ = exports(
    __name__,
    {
        "base": "Estimator Output Plan Reading Sample evaluate_all",
        "auto": "Auto",
        "crude": "Crude",
        "filtered": "Filtered",
        "walks.siegmund": "Siegmund",
        "chains.repeated_rejection": "RepeatedRejection",
        "chains.cottrell": "Cottrell",
        "chains.reverse_time": "ReverseTime",
        "chains.h_transform": "HTransform",
        "averages.perron_tilt": "PerronTilt",
        "averages.stochastic_approximation": "StochasticApproximation",
        "paths.fixed_effort": "FixedEffort",
        "paths.fixed_splitting": "FixedSplitting",
        "paths.adaptive_splitting": "AdaptiveSplitting",
        "sums.tilt": "Tilt",
        "sums.state_dependent_tilt": "StateDependentTilt",
        "sums.asmussen_kroese": "AsmussenKroese",
        "limit_states.cross_entropy": "CrossEntropy",
        "limit_states.generalized_splitting": "GeneralizedSplitting",
        "limit_states.subset_simulation": "SubsetSimulation",
        "expectations.antithetic": "Antithetic",
        "expectations.control_variate": "ControlVariate",
        "expectations.stratified": "Stratified",
        "expectations.latin_hypercube": "LatinHypercube",
        "expectations.sobol": "Sobol",
        "networks.permutation": "Permutation",
        "networks.leap_evolve": "LeapEvolve",
        "networks.merge_process": "MergeProcess",
        "networks.path_bounds": "PathBounds",
        "networks.edge_marginals": "EdgeMarginals",
    },
)
