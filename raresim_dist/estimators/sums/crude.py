"""Crude Monte Carlo for sums: draw the count and the terms, and count the sums that reach the level."""

import numpy as np

from raresim_dist.estimators.base import Hits, Plan
from raresim_dist.estimators.baseline import CrudeForm
from raresim_dist.estimators.sums.hits import hits_of_sums
from raresim_dist.estimators.sums.totals import add_terms, seconds_per_term
from raresim_dist.models.sums import Sum
from raresim_dist.statistics.reading import Reading
from raresim_dist.statistics.sample import Sample
from raresim_dist.streams import Rng


class CrudeSum(CrudeForm):
    models = (Sum,)

    def prepare(self, model: Sum, rng: Rng) -> Plan:
        cost = seconds_per_term(model, [part.law.seconds_per_draw for part in model.parts], 8e-9, model.mean_count)
        return Plan(reading=Reading(binomial=True), seconds_per_work=cost, work_per_sample=max(model.mean_count, 1))

    def sample(self, model: Sum, plan: Plan, rng: Rng, n: int) -> Sample:
        totals, cut, work = np.zeros(n), np.zeros(n, bool), 0.0
        for part in model.parts:
            counts = part.count.sample(rng, n)
            cut |= counts > self.max_steps
            counts[cut] = 0
            add_terms(part.law, counts, rng, totals)
            work += counts.sum()
        hits = (totals > model.threshold) & ~cut
        return Sample(hits.astype(float), max(work, n), truncated=int(cut.sum()))

    def hits(self, model: Sum, plan: Plan, rng: Rng, n: int) -> Hits:
        return hits_of_sums(model, [(part.law, part.count) for part in model.parts], rng, n)
