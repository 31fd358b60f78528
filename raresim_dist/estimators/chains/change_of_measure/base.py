"""The steps that all three estimators take: cut the question into graphs, try proposals for the rare one, sample."""

import math
from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, ClassVar

import numpy as np

from raresim_dist.errors import InputError, NotApplicableError, whole_number
from raresim_dist.estimators.base import Estimator, Plan, Reading, Sample
from raresim_dist.estimators.chains.change_of_measure.cycles import RARE, combined, graphs_of, regeneration_state
from raresim_dist.estimators.chains.change_of_measure.graph import PathGraph
from raresim_dist.estimators.chains.change_of_measure.guides import SetupWork, learned, log_total, solved
from raresim_dist.estimators.chains.change_of_measure.samplers import DoobSampler, PathSampler, PathWeights
from raresim_dist.estimators.chains.change_of_measure.trial import HOPELESS, Trial, try_out
from raresim_dist.estimators.chains.walker import SECONDS_PER_STEP
from raresim_dist.models.base import Model
from raresim_dist.models.chains import MeanTime, Reach
from raresim_dist.models.chains.question import Question
from raresim_dist.streams import Array, Rng

_HEAVY = 1e3  # a relative variance
_NO_VARIANCE = 1e-6  # a relative variance; a guide that leaves less holds the answer to three digits or more
_KNOWN = Trial(0.0, Reading(zero_variance=True, bias=1e-11))  # of a graph that was solved for, and is not walked


@dataclass(frozen=True)
class Proposal:
    """One way to sample the rare graph. The next is tried if its relative variance is above `tolerated`."""

    name: str
    data: Mapping[str, Any]
    extra: Mapping[str, Any] = field(default_factory=dict)
    tolerated: float = _HEAVY
    expected: bool = True  # whether the user is told when it is passed over
    log_total: float | None = (
        None  # if making it solved the graph; it stands in for paths that are too long to wait for
    )


@dataclass(frozen=True)
class ChangeOfMeasure(Estimator):
    """A path is cut short, and reported, after `max_steps`. One guide or check may take `max_updates` of work;
    None allows 5e8, or a thousand passes over the matrix if that is more."""

    max_steps: int = 10**8
    max_updates: int | None = None

    models: ClassVar[tuple[type[Model], ...]] = (Reach, MeanTime)
    alternatives: ClassVar[str]
    """What to try when this estimator gives up."""

    def __post_init__(self) -> None:
        self._set(max_steps=whole_number("max_steps", self.max_steps))
        if self.max_updates is not None:
            self._set(max_updates=whole_number("max_updates", self.max_updates))

    @abstractmethod
    def proposals(self, model: Any, graph: PathGraph, setup: SetupWork) -> Iterator[Proposal]:
        """In order of preference."""

    @abstractmethod
    def sampler(self, graph: PathGraph, data: Mapping[str, Any]) -> PathSampler:
        """What a proposal's data stand for."""

    def objection(self, model: Any) -> str | None:
        if isinstance(model, Reach) and model.has_horizon and not model.why_no_matrix():
            key = "time" if model.steps is None else "steps"
            return f"model.{key}: its change of measure takes no account of a horizon; try h_transform"
        return model.why_no_matrix()

    def hub(self, model: Any, rng: Rng, setup: SetupWork) -> int | None:
        return regeneration_state(model, rng, setup)

    def prepare(self, model: Any, rng: Rng) -> Plan:
        setup = self._setup_work(model)
        hub = self.hub(model, rng, setup)
        graphs = graphs_of(model, hub)
        proposal, trial, warnings = self._best(model, graphs.pop(RARE), rng, setup)
        guides, trials = {}, [trial]
        known = {RARE: proposal.log_total} if trial is _KNOWN else {}
        for term, graph in graphs.items():
            guide, trial = self._auxiliary_guide(graph, rng, setup)
            if trial is _KNOWN:
                known[term] = log_total(graph, guide)
            else:
                guides[term] = guide
            trials.append(trial)
        extra = {"proposal": proposal.name, **proposal.extra}
        if hub is not None:
            extra |= {"hub": model.finite.states.shown(hub)}
        if known:
            extra |= {"solved": sorted(known)}
        data = {"hub": hub, "proposal": proposal.data, "guides": guides, "known": known}
        return self._plan(data, trials, setup, extra, warnings)

    def sample(self, model: Any, plan: Plan, rng: Rng, n: int) -> Sample:
        draws = {term: PathWeights(np.full(n, value), 0) for term, value in plan["known"].items()}
        for term, sampler in sorted(self._samplers(model, plan).items()):
            if term not in draws:
                draws[term] = sampler.draw(rng, n, self.max_steps)
        return combined(draws)

    def _setup_work(self, model: Question) -> SetupWork:
        return SetupWork(self.max_updates or max(5 * 10**8, 1000 * model.finite.matrix.nnz))

    def _samplers(self, model: Any, plan: Plan) -> dict[str, PathSampler]:
        def make() -> dict[str, PathSampler]:
            graphs = graphs_of(model, plan["hub"])
            rare = self.sampler(graphs[RARE], plan["proposal"])
            return {RARE: rare} | {term: DoobSampler(graphs[term], guide) for term, guide in plan["guides"].items()}

        return plan.derived("samplers", make)

    def _best(self, model: Any, graph: PathGraph, rng: Rng, setup: SetupWork) -> tuple[Proposal, Trial, list[str]]:
        tried = []
        for proposal in self.proposals(model, graph, setup):
            trial = try_out(self.sampler(graph, proposal.data), rng, self.max_steps, setup)
            tried.append((proposal, _KNOWN if math.isinf(trial.variance) and proposal.log_total is not None else trial))
            if tried[-1][1].variance <= proposal.tolerated:
                break
        (first, failure), (best, trial) = tried[0], min(tried, key=lambda pair: pair[1].variance)
        if trial.variance > HOPELESS:
            raise NotApplicableError(f"{first.name} will not do: {failure.verdict}; try {self.alternatives}")
        passed_over = first is not best and first.expected
        return best, trial, [f"{first.name} will not do: {failure.verdict}; {best.name} was used"] * passed_over

    def _auxiliary_guide(self, graph: PathGraph, rng: Rng, setup: SetupWork) -> tuple[Array, Trial]:
        """For a term other than the rare one. Where learning a guide or waiting for its paths fails, it is solved."""
        guide, is_solved = learned(graph, setup, may_solve=True)
        trial = _KNOWN if is_solved else try_out(DoobSampler(graph, guide), rng, self.max_steps, setup)
        if trial.variance > _HEAVY and (exact := solved(graph, setup)) is not None:
            return exact, _KNOWN
        return guide, trial

    def _plan(
        self,
        data: Mapping[str, Any],
        trials: Sequence[Trial],
        setup: SetupWork,
        extra: Mapping[str, Any],
        warnings: Sequence[str] = (),
        seconds_per_work: float = SECONDS_PER_STEP,
    ) -> Plan:
        worst, readings = max(trials, key=lambda trial: trial.variance), [trial.reading for trial in trials]
        if worst.variance > HOPELESS:
            raise NotApplicableError(f"the change of measure will not do: {worst.verdict}; try {self.alternatives}")
        warnings = list(warnings)
        if worst.variance > _HEAVY:
            warnings.append(f"the change of measure is poor: {worst.verdict}; try {self.alternatives}")
        if not all(trial.checked for trial in trials):
            cure = "the interval may be too narrow; raise estimator.max_updates"
            warnings.append(f"the variance of the weights could not be shown to be finite, so {cure}")
        reading = Reading(
            bias=math.fsum(part.bias for part in readings),
            zero_variance=all(part.zero_variance for part in readings),
            least_variance=max(part.least_variance for part in readings),
            leverage=max(part.leverage for part in readings),
        )
        work, steps = float(setup.done), max(sum(trial.steps for trial in trials), 1.0)
        extra = {**extra, "zero_variance": reading.zero_variance, "setup_work": round(work)}
        plan = Plan(data, work, reading, extra, warnings, seconds_per_work=seconds_per_work, work_per_sample=steps)
        return replace(plan, solved=trials[0].variance <= _NO_VARIANCE)  # the first is that of the rare graph


def checked_formula(key: str, source: Any) -> Any:
    """A setting that gives a number for each state, or None. It is evaluated once there is a model."""
    if not (source is None or callable(source) or isinstance(source, str | int | float | list | tuple | np.ndarray)):
        raise InputError(key, f"must be an expression, a Python function or a list of numbers, not {source!r}")
    return source


def non_negative(model: Question, key: str, source: Any, graph: PathGraph) -> Array:
    """A setting in each state. It must be finite and not negative wherever a path of the graph moves on."""
    values, size = model.tabulate(f"estimator.{key}", source), model.finite.size
    wrong = (values < 0) | np.isinf(values)
    for state in np.flatnonzero(wrong & (graph.live & graph.moving)[:size])[:1]:
        problem = f"is {values[state]:g} in the state {model.finite.states.shown(state)}"
        raise InputError(f"estimator.{key}", f"{problem}; it must be finite and not negative")
    return np.where(wrong, 0.0, values)
