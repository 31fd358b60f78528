"""Crude Monte Carlo for limit states: draw the inputs, and count the scores that reach the level."""

import numpy as np

from raresim_dist.estimators.base import Plan
from raresim_dist.estimators.baseline import CrudeForm
from raresim_dist.models.limit_states import LimitState, blocks
from raresim_dist.models.scored import Scored
from raresim_dist.statistics.reading import Reading
from raresim_dist.statistics.sample import Sample
from raresim_dist.streams import Rng


class CrudeLimitState(CrudeForm):
    models = (Scored,)

    def prepare(self, model: Scored, rng: Rng) -> Plan:
        return Plan(reading=Reading(binomial=True), seconds_per_work=model.seconds_per_score, work_per_sample=1)

    def sample(self, model: Scored, plan: Plan, rng: Rng, n: int) -> Sample:
        if isinstance(model, LimitState):
            scores = model.draw(rng, n)[:, 0]
        else:
            shapes = ((block.stop - block.start, model.dimension) for block in blocks(n, model.dimension))
            scores = np.concatenate([model.scores(rng.standard_normal(shape)) for shape in shapes])
        return Sample((scores >= model.level).astype(float), n)
