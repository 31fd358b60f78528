"""Every model and estimator that ships. The packages' exports, `auto`'s entrants, `raresim list` and the reference
pages all follow from it. It names them without importing them, so that a command loads only the families that it runs.
"""

from dataclasses import dataclass
from importlib import import_module
from typing import Any, Literal


@dataclass(frozen=True)
class Entry:
    """`home` is "module:name" below the package. `race` says when an estimator enters `auto`'s race, if it does."""

    package: str
    home: str
    race: Literal["special", "general"] | None = None

    @property
    def export(self) -> str:
        """Its name in its package, and so in a `_target_`."""
        return self.home.partition(":")[2]

    def load(self) -> Any:
        return getattr(import_module(f"raresim_dist.{self.package}.{self.home.partition(':')[0]}"), self.export)


def _estimator(home: str, race: Literal["special", "general"] | None = "special") -> Entry:
    return Entry("estimators", home, race)


# By the name of its YAML file, in the order in which `auto` tries them: roughly by the cost of preparing. The general
# methods, which know little of the model and learn the rest, come last.
ESTIMATORS = {
    "auto": _estimator("auto:Auto", None),
    "truncation": _estimator("chains.truncation:Truncation"),
    "crude": _estimator("crude:Crude"),
    "multilevel": _estimator("diffusions.multilevel:Multilevel"),
    "siegmund": _estimator("walks.siegmund:Siegmund"),
    "filtered": _estimator("filtered:Filtered"),
    "tilt": _estimator("sums.tilt:Tilt"),
    "state_dependent_tilt": _estimator("sums.state_dependent_tilt:StateDependentTilt"),
    "asmussen_kroese": _estimator("sums.asmussen_kroese:AsmussenKroese"),
    "antithetic": _estimator("expectations.antithetic:Antithetic"),
    "control_variate": _estimator("expectations.control_variate:ControlVariate"),
    "stratified": _estimator("expectations.stratified:Stratified"),
    "latin_hypercube": _estimator("expectations.latin_hypercube:LatinHypercube"),
    "sobol": _estimator("expectations.sobol:Sobol"),
    "path_bounds": _estimator("networks.path_bounds:PathBounds"),
    "merge_process": _estimator("networks.merge_process:MergeProcess"),
    "permutation": _estimator("networks.permutation:Permutation"),
    "edge_marginals": _estimator("networks.edge_marginals:EdgeMarginals"),
    "leap_evolve": _estimator("networks.leap_evolve:LeapEvolve"),
    "perron_tilt": _estimator("averages.perron_tilt:PerronTilt"),
    "h_transform": _estimator("chains.h_transform:HTransform"),
    "reverse_time": _estimator("chains.reverse_time:ReverseTime"),
    "cottrell": _estimator("chains.cottrell:Cottrell"),
    "repeated_rejection": _estimator("chains.repeated_rejection:RepeatedRejection"),
    "regenerative": _estimator("long_run.regenerative:Regenerative", "general"),
    "batch_means": _estimator("long_run.batch_means:BatchMeans", "general"),
    "failure_biasing": _estimator("guided.failure_biasing:FailureBiasing", "general"),
    "cross_entropy": _estimator("limit_states.cross_entropy:CrossEntropy", "general"),
    "fixed_effort": _estimator("paths.fixed_effort:FixedEffort", "general"),
    "fixed_splitting": _estimator("paths.fixed_splitting:FixedSplitting", "general"),
    "adaptive_splitting": _estimator("paths.adaptive_splitting:AdaptiveSplitting", "general"),
    "restart": _estimator("restart:Restart", "general"),
    "generalized_splitting": _estimator("limit_states.generalized_splitting:GeneralizedSplitting", "general"),
    "subset_simulation": _estimator("limit_states.subset_simulation:SubsetSimulation", "general"),
    "design_point": _estimator("costly.design_point:DesignPoint", None),
    "line_sampling": _estimator("costly.line_sampling:LineSampling", None),
    "directional": _estimator("costly.directional:Directional", None),
    "surrogate": _estimator("costly.surrogate:Surrogate", None),
    "stochastic_approximation": _estimator("averages.stochastic_approximation:StochasticApproximation", "general"),
    "tempering": _estimator("evidence.tempering:Tempering", "general"),
    "pathwise": _estimator("derivatives.pathwise:Pathwise", None),
    "score_function": _estimator("derivatives.score_function:ScoreFunction", None),
    "weak_derivative": _estimator("derivatives.weak_derivative:WeakDerivative", None),
    "differences": _estimator("derivatives.differences:Differences", None),
    "annealing": _estimator("optima.annealing:Annealing", None),
    "evolution": _estimator("optima.evolution:Evolution", None),
    "robbins_monro": _estimator("optima.robbins_monro:RobbinsMonro", None),
    "sample_average": _estimator("optima.sample_average:SampleAverage", None),
}

MODELS = [
    Entry("models", home)
    for home in (
        "walks:RandomWalk",
        "walks:Queue",
        "sums.model:Sum",
        "limit_states.limit_state:LimitState",
        "limit_states.expectation:Expectation",
        "limit_states.credit:credit_portfolio",
        "networks.network:Network",
        "satisfiable:Satisfiable",
        "simulation:Simulation",
        "chains.jump:JumpChain",
        "chains.recurrence:Recurrence",
        "chains.process:Process",
        "diffusions.diffusion:Diffusion",
        "chains.slotted_aloha:aloha",
        "chains.passage:Reach",
        "chains.passage:MeanTime",
        "chains.passage:Survive",
        "chains.path_mean:PathMean",
        "chains.long_run:LongRun",
        "chains.averages:TimeAverage",
        "chains.averages:ConditionedMean",
        "chains.lyapunov:lyapunov_bounds",
        "commands.query:Query",
        "derivative:Derivative",
        "tails:Quantile",
        "tails:ExpectedShortfall",
        "tails:TailCurve",
        "failures:Failures",
        "optima.optimum:Minimum",
        "optima.optimum:Maximum",
        "limit_states.evidence:LogEvidence",
    )
]

# What a model of one's own subclasses. Each is an offer, and brings the estimators that need no more.
PROTOCOLS = [
    Entry("models", home)
    for home in (
        "base:Model",
        "scored:Scored",
        "walks:Walk",
        "increments:Increment",
        "integrand:Integrand",
        "sampled:Sampled",
        "chains.chain:Chain",
    )
]

# What an estimator of one's own is made of.
TOOLS = [
    Entry("estimators", f"base:{name}")
    for name in ("Estimator", "Plan", "Reading", "Sample", "Output", "Hits", "evaluate_all")
]

# For each offer, by its class's name, the form that `crude` takes. A model gets that of the first among its bases.
CRUDE_FORMS = {
    "Walk": _estimator("walks.crude:CrudeWalk", None),
    "Sum": _estimator("sums.crude:CrudeSum", None),
    "Network": _estimator("networks.crude:CrudeNetwork", None),
    "Exceedance": _estimator("limit_states.crude:CrudeExceedance", None),
    "SimulatedScore": _estimator("limit_states.crude:CrudeSimulatedScore", None),
    "Integrand": _estimator("expectations.crude:CrudeIntegrand", None),
    "Sampled": _estimator("simulations.crude:CrudeSampled", None),
    "Simulation": _estimator("simulations.crude:CrudeSimulation", None),
    "SimulatedPaths": _estimator("simulators.crude:CrudeSimulatedPaths", None),
    "DiffusionProblem": _estimator("diffusions.crude:CrudeDiffusion", None),
    "SteadyState": _estimator("diffusions.long_run:CrudeSteadyState", None),
    "PathMean": _estimator("chains.crude_mean:CrudePathMean", None),
    "LongRun": _estimator("long_run.crude:CrudeLongRun", None),
    "Question": _estimator("chains.crude:CrudeChain", None),
}

# By the names of an estimator's class and of a model's, the form that an estimator with `has_forms` takes.
FORMS: dict[tuple[str, str], Entry] = {
    ("FixedEffort", "SimulatedPaths"): _estimator("simulators.splitting:ReplayedFixedEffort", None),
    ("FixedEffort", "SimulatedMeanTime"): _estimator("simulators.entries:ReplayedMeanTime", None),
    ("FixedEffort", "LongRun"): _estimator("simulators.entries:ReplayedLongRun", None),
    ("ControlVariate", "SimulatedPaths"): _estimator("simulators.control_variate:ControlledPaths", None),
    ("AdaptiveSplitting", "SimulatedPaths"): _estimator("simulators.splitting:ReplayedAdaptiveSplitting", None),
    ("Antithetic", "PathMean"): _estimator("expectations.on_paths:OnPaths", None),
    ("Stratified", "PathMean"): _estimator("expectations.on_paths:OnPathsIfAsked", None),
    ("LatinHypercube", "PathMean"): _estimator("expectations.on_paths:OnPathsIfAsked", None),
    ("Sobol", "PathMean"): _estimator("expectations.on_paths:OnPaths", None),
    ("ControlVariate", "PathMean"): _estimator("expectations.on_paths:ControlVariateOnPaths", None),
    ("CrossEntropy", "PathMean"): _estimator("expectations.on_paths:CrossEntropyOnPaths", None),
    ("CrossEntropy", "DiffusionProblem"): _estimator("diffusions.cross_entropy:LearnedDrift", None),
    ("FixedEffort", "DiffusionProblem"): _estimator("diffusions.fixed_effort:SplitDiffusion", None),
    ("Antithetic", "DiffusionProblem"): _estimator("diffusions.variance_reduction:MirroredPaths", None),
    ("Sobol", "DiffusionProblem"): _estimator("diffusions.variance_reduction:SobolPaths", None),
    ("ControlVariate", "DiffusionProblem"): _estimator("diffusions.variance_reduction:ControlledPaths", None),
    ("BatchMeans", "SteadyState"): _estimator("diffusions.long_run:TimeAverages", None),
    ("CrossEntropy", "SteadyState"): _estimator("diffusions.long_run:SteeredEnds", None),
    ("FixedEffort", "DiffusionTime"): _estimator("diffusions.escape:EscapeRate", None),
    ("CrossEntropy", "Optimum"): _estimator("optima.cross_entropy:as_search", None),
    ("GeneralizedSplitting", "Optimum"): _estimator("optima.splitting:as_search", None),
    ("GeneralizedSplitting", "LogEvidence"): _estimator("evidence.splitting:by_levels", None),
}

# For each question about a question, the method in which an estimator of the inner one serves it.
AROUND = {
    "Derivative": _estimator("derivatives.choice:FirstThatApplies", None),
    "Quantile": _estimator("tails.quantile:ByCrossing", None),
    "ExpectedShortfall": _estimator("tails.shortfall:ByIntegral", None),
    "TailCurve": _estimator("tails.curve:ByAnchors", None),
    "Failures": _estimator("nested.failures:WithFailures", None),
}
