"""Crude Monte Carlo for a score: draw points, and count those that reach the level."""

from raresim_dist.estimators.base import Plan
from raresim_dist.estimators.baseline import CrudeForm
from raresim_dist.estimators.limit_states.unions.outputs import by_mode, reported_modes, with_modes
from raresim_dist.estimators.static import StaticEstimator
from raresim_dist.models.scored import Exceedance
from raresim_dist.statistics.reading import Reading
from raresim_dist.statistics.sample import Sample
from raresim_dist.streams import Rng


class CrudeExceedance(StaticEstimator, CrudeForm):
    models = (Exceedance,)

    def prepare(self, model: Exceedance, rng: Rng) -> Plan:
        plan = Plan(reading=Reading(binomial=True), seconds_per_work=model.seconds_per_score, work_per_sample=1)
        return with_modes(plan, model.failure_modes)

    def sample(self, model: Exceedance, plan: Plan, rng: Rng, n: int) -> Sample:
        if modes := reported_modes(model, plan):
            failed = modes.failed(modes.draw_margins(rng, n)).T
            return by_mode(Sample(failed.any(axis=0).astype(float), n), modes.names, failed.astype(float))
        return Sample((model.draw_scores(rng, n) >= model.level).astype(float), n)
