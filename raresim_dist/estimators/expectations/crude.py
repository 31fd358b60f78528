"""Crude Monte Carlo for expectations: draw the inputs, and average the score."""

import numpy as np

from raresim_dist.estimators.base import Hits, Plan
from raresim_dist.estimators.baseline import CrudeForm
from raresim_dist.estimators.limit_states.hits import hits_among
from raresim_dist.estimators.static import StaticEstimator
from raresim_dist.models.integrand import Integrand
from raresim_dist.statistics.sample import Sample
from raresim_dist.streams import Rng


class CrudeIntegrand(StaticEstimator, CrudeForm):
    models = (Integrand,)

    def prepare(self, model: Integrand, rng: Rng) -> Plan:
        return Plan(seconds_per_work=model.seconds_per_score, work_per_sample=1)

    def sample(self, model: Integrand, plan: Plan, rng: Rng, n: int) -> Sample:
        return Sample(np.ascontiguousarray(model.draw(rng, n)[:, 0]), n)

    def hits(self, model: Integrand, plan: Plan, rng: Rng, n: int) -> Hits:
        return hits_among(model, rng.standard_normal((n, model.dimension)), is_nominal=True)
