"""The rare term of a regenerative formula: a question about one cycle, which another estimator answers."""

import weakref
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from raresim_dist import meter
from raresim_dist.errors import NotApplicableError
from raresim_dist.estimators.base import Estimator, Plan
from raresim_dist.estimators.baseline import PILOT_SECONDS, pilot
from raresim_dist.estimators.chains.step_kernel import STATE
from raresim_dist.estimators.long_run.runs import INTEGRAL
from raresim_dist.estimators.subproblems import plan_for_part
from raresim_dist.models.base import Model
from raresim_dist.models.chains.chain import FiniteChain
from raresim_dist.models.chains.long_run import LongRun
from raresim_dist.models.chains.passage import MeanTime, Reach
from raresim_dist.models.chains.path_mean import Cycle, PathMean
from raresim_dist.models.chains.question import Question
from raresim_dist.models.chains.states import NUMBER, States
from raresim_dist.statistics.intervals import estimate_of
from raresim_dist.statistics.sample import Sample
from raresim_dist.statistics.tally import Tally
from raresim_dist.streams import Array, Rng

# A question may have spent seconds on listing its states, so the last one about each model is kept.
_questions = weakref.WeakKeyDictionary[Question, tuple[dict[str, float], Question]]()


@dataclass(frozen=True)
class RareTerm:
    """The inner estimator's plan, and what a short trial of it showed."""

    plan: Plan
    estimate: float
    relative_variance: float
    """Of one replication; 1 if there is no telling."""
    work: float
    """Of one replication."""

    def stored(self) -> dict[str, Any]:
        plan = self.plan
        value = plan.settled.value if plan.settled else None
        return {"data": dict(plan.data), "work": plan.work, "seconds_per_work": plan.seconds_per_work, "value": value}


def state_of(model: Question, row: Array) -> dict[str, float]:
    """The state of a run as the values of its variables, or as its number where it has one."""
    if not model.has_matrix:
        return dict(zip(model.system.names, row[STATE:INTEGRAL].tolist(), strict=True))
    return _values(model, model.finite.states, int(row[STATE]))


def question_about(model: Question, state: Mapping[str, float]) -> Question:
    """The mean of ∫ observe over a cycle from `state`, or the chance that the cycle meets the target."""
    state = dict(state)
    if model not in _questions or _questions[model][0] != state:
        _questions[model] = state, _question(model, state)
    return _questions[model][1]


def stand_in(model: LongRun | MeanTime) -> Question:
    """A question of that kind, before the state is known."""
    if not model.is_listed:
        return _question(model, dict(zip(model.system.names, model.start_point().tolist(), strict=True)))
    if isinstance(model, MeanTime):
        return Reach(model.chain, start=model.start, target=model.target)
    start = _values(model, model.system.listed(), model.origins[0])
    return PathMean(model.chain, start=start, steps=1, running=model.source("observe"))


def prepared(inner: Estimator, question: Question, rng: Rng) -> RareTerm:
    """Raises `NotApplicableError` if `inner` cannot serve."""
    if settled := question.settled():
        return RareTerm(Plan(settled=settled), settled.value, 0.0, 0.0)
    plan = plan_for_part(inner, question, rng)
    if plan.settled:
        return RareTerm(plan, plan.settled.value, 0.0, 0.0)
    if plan.reading.formula:
        raise NotApplicableError("its estimate is a formula of several means, and not one mean or a ratio")
    if plan.pilot:
        tally = Tally.from_data(plan.pilot)
    else:
        enough = PILOT_SECONDS / plan.seconds_per_work
        with meter.costing(0) as bill:
            tally = pilot(inner, question, plan, rng, lambda so_far: max(so_far.work, so_far.samples) >= enough)
            bill(tally.work)
        plan = replace(plan, work=plan.work + tally.work)
    estimate = estimate_of(tally, plan.reading)
    variance = 1.0 if estimate.relative_error is None else estimate.relative_error**2 * tally.samples
    return RareTerm(plan, estimate.plain(estimate.mean) or 0.0, variance, tally.work / tally.samples)


def sampled(inner: Estimator, model: Question, plan: Plan, rng: Rng, n: int) -> Sample:
    """Replications of the term, from the outer `plan`."""
    if (value := plan["inner"]["value"]) is not None:
        return Sample(np.full(n, value), 0)
    return inner.sample(question_about(model, plan["state"]), own_plan(plan), rng, n)


def own_plan(plan: Plan) -> Plan:
    """The inner estimator's, as it made it."""
    parts = {name: part for name, part in plan["inner"].items() if name != "value"}
    return plan.derived("inner", lambda: replace(plan, **parts))


def revisions_of(estimator: Estimator, question: Model) -> dict[str, int]:
    """Those that have been raised, of `estimator` and of all that it may hand the inner question to."""
    found = {kind.__name__: raised for kind in type(estimator).__mro__ if (raised := vars(kind).get("revision"))}
    found |= estimator.revisions_for(question)
    for delegate in estimator.delegates(question):
        found |= revisions_of(delegate, question)
    return found


def _values(model: Question, states: States, place: int) -> dict[str, float]:
    is_numbered = isinstance(model.system, FiniteChain) and NUMBER in states.columns
    return {name: float(states.columns[name][place]) for name in ([NUMBER] if is_numbered else states.columns)}


def _question(model: Question, state: Any) -> Question:
    if isinstance(model, LongRun):
        return Cycle(model.chain, start=state, running=model.source("observe"))
    target = model.source("target")
    return Reach(
        model.chain, start=state, target=target != 0 if isinstance(target, np.ndarray) else target, avoid=state
    )
