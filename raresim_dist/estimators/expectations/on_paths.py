"""The form that the estimators of an `Integrand` take on a `PathMean`: they are handed its path as a function.

Their work is then counted in steps, like that of every other estimator of a chain.
"""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any, ClassVar

import numpy as np

from raresim_dist.errors import NotApplicableError
from raresim_dist.estimators.base import Estimator, Plan
from raresim_dist.estimators.chains.gains import Gains
from raresim_dist.estimators.expectations.by_terms import ByTerms
from raresim_dist.estimators.expectations.path_function import PathFunction, PathLength, path_length
from raresim_dist.estimators.expectations.path_mixture import refined
from raresim_dist.estimators.expectations.point_sets import PointSets
from raresim_dist.estimators.expectations.unseen import unseen_by_plain_paths, unseen_by_steered_paths
from raresim_dist.estimators.limit_states.importance.defensive import DefensiveMixture
from raresim_dist.estimators.limit_states.importance.optimal import OptimalDensity
from raresim_dist.estimators.limit_states.importance.trials import trial
from raresim_dist.models.base import Model
from raresim_dist.models.chains import PathMean
from raresim_dist.models.chains.recurrence_step import RecurrenceStep
from raresim_dist.statistics.sample import Sample
from raresim_dist.streams import Array, Rng

_MAX_STEPS = 10**6  # beyond the horizon's own, of a path that is cut and reported; as in splitting
_SECONDS_PER_SET = 1e-3  # nominal; the 30 sets that an interval needs then fit into a pilot of `auto`
# Judgements: a smaller set gains little in so many dimensions, and a pilot has too few larger ones to trust.
_FEWEST_POINTS, _MOST_POINTS = 64, 512
_CHECKED_POINTS = 2000  # of a proposal; a judgement, as many as a step of its pilot has


@dataclass(frozen=True)
class OnPaths(Estimator):
    inner: Estimator

    models = (PathMean,)
    sets_numbers: ClassVar[bool] = True

    def objection(self, model: PathMean) -> str | None:
        if model.is_listed or model.system.tells_transitions or _has_noise(model):
            return None
        chain = type(model.system).__name__
        return f"model.chain: it sets the random numbers of each step, and a {chain} draws its own; try crude"

    def is_contender(self, model: Model) -> bool:
        """A path of jumps is so rough a function of its random numbers that little is gained."""
        return isinstance(model, PathMean) and _has_noise(model)

    def prepare(self, model: PathMean, rng: Rng) -> Plan:
        gains = gains_of(model)
        length = path_length(gains, rng)
        if length.is_long and self.sets_numbers:
            raise NotApplicableError(f"its paths take {length.mean:,.0f} steps or more, which is too many; try crude")
        function = PathFunction(gains, length, rng)
        inner = self._sized(function)
        if reason := inner.why_not(function):
            raise NotApplicableError(reason)
        plan = self._for_rare_gains(inner.prepare(function, rng), gains, length, rng)
        return replace(
            plan,
            data={**plan.data, "length": asdict(length)},
            work=gains.work,
            seconds_per_work=plan.seconds_per_work / length.mean,
            work_per_sample=None if length.is_long else (plan.work_per_sample or 1) * length.mean,
            seconds_per_call=gains.stepper.costs().seconds_per_call,
        )

    def sample(self, model: PathMean, plan: Plan, rng: Rng, n: int) -> Sample:
        gains = plan.derived("gains", lambda: gains_of(model))
        gains.work = gains.cut = 0
        sample = self.inner.sample(PathFunction(gains, PathLength(**plan["length"]), rng), plan, rng, n)
        return replace(sample, work=gains.work, truncated=min(gains.cut, n))

    def findings(self, model: PathMean, plan: Plan, totals: Mapping[str, Array], samples: int) -> dict[str, Any]:
        return self.inner.findings(None, plan, totals, samples)

    def _for_rare_gains(self, plan: Plan, gains: Gains, length: PathLength, rng: Rng) -> Plan:
        """It would miss them, so its error must allow for them."""
        unseen = unseen_by_plain_paths(gains, length, rng, plan.work_per_sample or 1, plan.data.get("slope", 0.0))
        return replace(plan, reading=replace(plan.reading, unseen=unseen))

    def _sized(self, function: PathFunction) -> Estimator:
        inner = self.inner
        if not isinstance(inner, PointSets) or inner.points:
            return inner
        affordable = 2 ** math.floor(math.log2(_SECONDS_PER_SET / inner.seconds_per_point(function)))
        return replace(inner, points=int(np.clip(affordable, _FEWEST_POINTS, min(_MOST_POINTS, inner.usual_points))))


class OnPathsIfAsked(OnPaths):
    """For point sets that Sobol's outdo in the many dimensions of a path."""

    def is_contender(self, model: Model) -> bool:
        return False


class _CrossEntropyOnTerm(OnPaths):
    def _for_rare_gains(self, plan: Plan, gains: Gains, length: PathLength, rng: Rng) -> Plan:
        """It has looked for them itself, and a survey checks that it found them."""
        function = PathFunction(gains, length, rng)
        plan = refined(plan, function, rng)
        sample = trial(OptimalDensity.of(function), DefensiveMixture.from_stored(plan["blend"]), rng, _CHECKED_POINTS)

        def excess(level: float) -> float:
            return float(np.exp(sample.logs) @ np.maximum(1 - level / np.exp(sample.log_payoffs), 0))

        reading = replace(plan.reading, unseen=unseen_by_steered_paths(gains, length, rng, excess))
        return replace(plan, data={**plan.data, "size": excess(0)}, reading=reading)


class CrossEntropyOnPaths(OnPaths):
    def prepare(self, model: PathMean, rng: Rng) -> Plan:
        return ByTerms(_CrossEntropyOnTerm(self.inner)).prepare(model, rng)

    def sample(self, model: PathMean, plan: Plan, rng: Rng, n: int) -> Sample:
        return ByTerms(_CrossEntropyOnTerm(self.inner)).sample(model, plan, rng, n)


class ControlVariateOnPaths(OnPaths):
    """A control variate sets no random numbers, so any chain that steps will do."""

    sets_numbers = False

    def objection(self, model: PathMean) -> str | None:
        if model.control is None:
            return "model.control: is missing; give a formula of the last state and its mean, control_mean"
        return None

    def is_contender(self, model: Model) -> bool:
        return True


def _has_noise(model: PathMean) -> bool:
    if model.is_listed or model.system.tells_transitions:
        return False
    return isinstance(model.system.compiled_step(), RecurrenceStep)


def gains_of(model: PathMean) -> Gains:
    return Gains(model, _MAX_STEPS + (model.path_rule.steps or 0))
