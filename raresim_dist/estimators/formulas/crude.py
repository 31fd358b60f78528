"""Crude Monte Carlo for a formula: toss a coin for each variable, and count the assignments that satisfy it."""

import numpy as np

from raresim_dist.estimators.base import Plan
from raresim_dist.estimators.baseline import CrudeForm
from raresim_dist.models.limit_states import blocks
from raresim_dist.models.satisfiable import Satisfiable
from raresim_dist.statistics.reading import Reading
from raresim_dist.statistics.sample import Sample
from raresim_dist.streams import Rng


class CrudeFormula(CrudeForm):
    models = (Satisfiable,)

    def prepare(self, model: Satisfiable, rng: Rng) -> Plan:
        return Plan(reading=Reading(binomial=True), seconds_per_work=model.seconds_per_score, work_per_sample=1)

    def sample(self, model: Satisfiable, plan: Plan, rng: Rng, n: int) -> Sample:
        sizes = (block.stop - block.start for block in blocks(n, model.dimension))
        scores = np.concatenate([model.scores(model.draw(rng, size)) for size in sizes])
        return Sample((scores == model.level).astype(float), n)
