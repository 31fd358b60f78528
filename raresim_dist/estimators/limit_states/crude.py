"""Crude Monte Carlo for a score: draw points, and count those that reach the level."""

from raresim_dist.estimators.base import Plan
from raresim_dist.estimators.baseline import CrudeForm
from raresim_dist.estimators.static import StaticEstimator
from raresim_dist.models.scored import Exceedance
from raresim_dist.statistics.reading import Reading
from raresim_dist.statistics.sample import Sample
from raresim_dist.streams import Rng


class CrudeExceedance(StaticEstimator, CrudeForm):
    models = (Exceedance,)

    def prepare(self, model: Exceedance, rng: Rng) -> Plan:
        return Plan(reading=Reading(binomial=True), seconds_per_work=model.seconds_per_score, work_per_sample=1)

    def sample(self, model: Exceedance, plan: Plan, rng: Rng, n: int) -> Sample:
        return Sample((model.draw_scores(rng, n) >= model.level).astype(float), n)
