"""Antithetic variates."""

from dataclasses import dataclass

import numpy as np

from raresim_dist.estimators.base import Plan
from raresim_dist.estimators.forms import has_forms
from raresim_dist.estimators.static import StaticEstimator
from raresim_dist.models.integrand import Integrand
from raresim_dist.models.static import blocks
from raresim_dist.statistics.sample import Sample
from raresim_dist.streams import Rng


@has_forms
@dataclass(frozen=True)
class Antithetic(StaticEstimator):
    """Antithetic variates: average the score at a point and at its mirror image, where each quantile u becomes 1 − u.

    With the correlation ρ between the two, the variance for the same work is 1 + ρ times that of crude Monte Carlo.
    If the score is monotone in each input, ρ ≤ 0. A replication is a pair. Kroese, Taimre and Botev, "Handbook of
    Monte Carlo Methods", section 9.2.

    When it fails
    -------------
    If the score is symmetric about the medians, ρ = 1 and half the work is lost. If the score is almost always 0,
    use `cross_entropy`.

    Examples
    --------
    >>> from raresim_dist import estimate
    >>> from raresim_dist.models import Expectation
    >>> model = Expectation({"u": {"dist": "uniform"}}, "exp(u)")  # e − 1
    >>> round(estimate(model, Antithetic(), samples=4000).estimate, 2)
    1.72
    """

    models = (Integrand,)
    shares_plans = True

    def prepare(self, model: Integrand, rng: Rng) -> Plan:
        return Plan(seconds_per_work=model.seconds_per_score, work_per_sample=2)

    def sample(self, model: Integrand, plan: Plan, rng: Rng, n: int) -> Sample:
        means = np.empty(n)
        for block in blocks(n, 2 * model.dimension):
            normals = rng.standard_normal((block.stop - block.start, model.dimension))
            first, second = model.values_at_normals(np.concatenate([normals, -normals]))[:, 0].reshape(2, -1)
            means[block] = first / 2 + second / 2
        return Sample(means, 2 * n)
