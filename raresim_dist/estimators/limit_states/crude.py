"""Crude Monte Carlo for a score: draw points, and count those that reach the level."""

from dataclasses import replace

import numpy as np

from raresim_dist.estimators.base import Hits, Plan
from raresim_dist.estimators.baseline import CrudeForm
from raresim_dist.estimators.limit_states.hits import hits_among
from raresim_dist.estimators.limit_states.unions.outputs import by_mode, reported_modes, with_modes
from raresim_dist.estimators.static import StaticEstimator
from raresim_dist.models.limit_states.simulated.score import SimulatedScore
from raresim_dist.models.scored import Exceedance, Scored
from raresim_dist.statistics.reading import Reading
from raresim_dist.statistics.sample import Sample
from raresim_dist.streams import Rng


class CrudeExceedance(StaticEstimator, CrudeForm):
    models = (Exceedance,)

    def prepare(self, model: Exceedance, rng: Rng) -> Plan:
        plan = Plan(reading=Reading(binomial=True), seconds_per_work=model.seconds_per_score, work_per_sample=1)
        if isinstance(model, Scored) and model.is_costly:
            plan = replace(plan, reading=replace(plan.reading, upper="if_failure"))
        return with_modes(plan, model.failure_modes)

    def sample(self, model: Exceedance, plan: Plan, rng: Rng, n: int) -> Sample:
        if isinstance(model, Scored) and plan.reading.upper:
            return _with_bounds(model, plan, rng, n)
        if modes := reported_modes(model, plan):
            failed = modes.failed(modes.draw_margins(rng, n)).T
            return by_mode(Sample(failed.any(axis=0).astype(float), n), modes.names, failed.astype(float))
        return Sample((model.draw_scores(rng, n) >= model.level).astype(float), n)

    def hits(self, model: Exceedance, plan: Plan, rng: Rng, n: int) -> Hits:
        return hits_among(model, model.draw_points(rng, n), is_nominal=True)


class CrudeSimulatedScore(CrudeForm):
    models = (SimulatedScore,)

    def prepare(self, model: SimulatedScore, rng: Rng) -> Plan:
        plan = Plan(reading=Reading(binomial=True), seconds_per_work=model.seconds_per_score, work_per_sample=1)
        return with_modes(plan, model.failure_modes)

    def sample(self, model: SimulatedScore, plan: Plan, rng: Rng, n: int) -> Sample:
        with model.watched() as watched:
            failed = (watched.draw_margins(rng, n) >= 0).T
        sample = Sample(failed.any(axis=0).astype(float), n)
        return by_mode(sample, model.names, failed.astype(float)) if reported_modes(model, plan) else sample

    def hits(self, model: SimulatedScore, plan: Plan, rng: Rng, n: int) -> Hits:
        margins = model.draw_excesses(rng, n)
        rows = np.flatnonzero(margins >= 0)
        return Hits(rows, np.zeros(len(rows)), lambda rows: {}, n, margins[rows])


def _with_bounds(model: Scored, plan: Plan, rng: Rng, n: int) -> Sample:
    """A failed call that the model has no rule for counts as safe in the estimate, and as a failure in `if_failure`."""
    responses, failed_calls = model.draw_responses(rng, n)
    hits = (responses >= 0).any(axis=1).astype(float)
    sample = Sample(hits, n, counts={"failed_call_count": len(failed_calls)}, examples={"failed_calls": failed_calls})
    if modes := reported_modes(model, plan):
        sample = by_mode(sample, modes.names, modes.failed(responses).T.astype(float))
    bounds = {"if_safe": hits, "if_failure": hits + np.isnan(responses[:, 0])}
    return replace(sample, outputs={**sample.outputs, **bounds})
