"""The form that `control_variate` takes on a `Process`."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, cast

import numpy as np

from raresim_dist.estimators.base import Estimator, Plan
from raresim_dist.estimators.simulators.crude import USUAL_CAP, CrudeSimulatedPaths
from raresim_dist.estimators.simulators.gains import draw_gains
from raresim_dist.estimators.simulators.rare_gains import allowing_for_rare_gains
from raresim_dist.models.chains import PathMean
from raresim_dist.models.chains.process import SimulatedPaths
from raresim_dist.statistics.sample import Sample
from raresim_dist.streams import Array, Rng


class _Draws:
    """What `control_variate` uses of an `Integrand`. It counts the steps of its paths, and those that were cut."""

    def __init__(self, model: SimulatedPaths, steps_per_path: float = 1) -> None:
        self._model, self.control_mean = model, cast(PathMean, model.question).control_mean
        self.seconds_per_score = steps_per_path * model.process.seconds_per_step
        self.work = self.cut = 0

    def draw(self, rng: Rng, n: int) -> Array:
        gains = draw_gains(self._model, rng, n, USUAL_CAP)
        self.work += sum(max(gain.steps, 1) for gain in gains)
        self.cut += sum(gain.is_cut for gain in gains)
        return np.array([(gain.value, gain.control) for gain in gains])


@dataclass(frozen=True)
class ControlledPaths(Estimator):
    inner: Estimator

    models = (SimulatedPaths,)

    def objection(self, model: SimulatedPaths) -> str | None:
        if not isinstance(model.question, PathMean):
            return f"on a Process it is for PathMean, not for {type(model.question).__name__}; try auto"
        if model.question.control is None:
            return "model.control: is missing; give a formula of the last state and its mean, control_mean"
        return None

    def prepare(self, model: SimulatedPaths, rng: Rng) -> Plan:
        steps = CrudeSimulatedPaths().steps_to_an_end(model, rng)
        draws = _Draws(model, steps)
        plan = self.inner.prepare(draws, rng)
        seconds = model.process.seconds_per_step
        plan = replace(plan, work=steps + draws.work, seconds_per_work=seconds, work_per_sample=draws.work / plan.work)
        return allowing_for_rare_gains(plan, model, rng, USUAL_CAP, plan["slope"])

    def sample(self, model: SimulatedPaths, plan: Plan, rng: Rng, n: int) -> Sample:
        draws = _Draws(model)
        sample = self.inner.sample(draws, plan, rng, n)
        return replace(sample, work=draws.work, truncated=draws.cut)

    def findings(self, model: SimulatedPaths, plan: Plan, totals: Mapping[str, Array], samples: int) -> dict[str, Any]:
        return self.inner.findings(None, plan, totals, samples)
