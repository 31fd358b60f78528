"""Crude Monte Carlo for the mean of what a path gains."""

from dataclasses import replace

import numpy as np

from raresim_dist.estimators.base import Plan
from raresim_dist.estimators.baseline import Baseline, CrudeForm
from raresim_dist.estimators.chains.gains import Gains
from raresim_dist.estimators.expectations.path_function import path_length
from raresim_dist.estimators.expectations.unseen import unseen_by_plain_paths
from raresim_dist.models.chains import PathMean
from raresim_dist.statistics.reading import Reading
from raresim_dist.statistics.sample import Sample
from raresim_dist.streams import Rng

_BASELINE_STEPS = 10**6  # of a path that is timed for the baseline


class CrudePathMean(CrudeForm):
    models = (PathMean,)

    def prepare(self, model: PathMean, rng: Rng) -> Plan:
        gains = Gains(model, self.max_steps)
        reading = Reading(unseen=unseen_by_plain_paths(gains, path_length(gains, rng), rng))
        return replace(gains.stepper.costs(), work=gains.work, reading=reading, seconds_per_work=gains.seconds_per_step)

    def sample(self, model: PathMean, plan: Plan, rng: Rng, n: int) -> Sample:
        gains = plan.derived(f"gains {self.max_steps}", lambda: Gains(model, self.max_steps))
        gains.work = gains.cut = 0
        values = np.ascontiguousarray(gains.drawn(rng, n)[:, 0])
        return Sample(values, gains.work, truncated=gains.cut)

    def baseline(self, model: PathMean, rng: Rng) -> Baseline | None:  # type: ignore[override]
        return CrudeForm.baseline(_Timed(min(self.max_steps, _BASELINE_STEPS)), model, rng)


class _Timed(CrudePathMean):
    """It is only measured, so it does not look for rare gains."""

    def prepare(self, model: PathMean, rng: Rng) -> Plan:
        return Gains(model, self.max_steps).stepper.costs()
