"""Systems, and the questions asked of them. A model file names one of these as its `_target_`."""

from raresim_dist.lazy import exports

__all__, __getattr__ = exports(
    __name__,
    {
        "base": "Model",
        "walks": "Queue RandomWalk",
        "chains": "ConditionedMean JumpChain MeanTime Reach Recurrence Survive TimeAverage aloha lyapunov_bounds",
        "sums": "Sum",
        "limit_states": "Expectation LimitState credit_portfolio",
        "satisfiable": "Satisfiable",
        "networks": "Network",
        "simulation": "Simulation",
    },
)
