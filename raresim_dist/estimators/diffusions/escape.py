"""The form that `fixed_effort` takes on a long `MeanTime` of a diffusion, such as Kramers' time to leave a well.

A process that forgets its past long before it escapes does so at a constant rate. With p the chance that it escapes in
a window of length T after a warm-up, the mean time is T/p, and splitting gives p. It splits in the warm-up too,
since an escape may begin there.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from raresim_dist.errors import NotApplicableError
from raresim_dist.estimators.base import Estimator, Plan, Sample
from raresim_dist.estimators.diffusions.base import glance
from raresim_dist.estimators.diffusions.fixed_effort import SplitDiffusion
from raresim_dist.estimators.diffusions.lanes import GAIN
from raresim_dist.estimators.diffusions.levels import BIAS
from raresim_dist.estimators.diffusions.mixing import Mixing
from raresim_dist.estimators.diffusions.simulator import SCHEMES, Simulator
from raresim_dist.estimators.paths.levels import ByLevels
from raresim_dist.models.diffusions.problem import DiffusionTime
from raresim_dist.streams import Array, Rng

# Judgements.
_PILOT_WORK = 2**21  # steps; a well that takes longer to be forgotten is too dear to split in
_PATHS = 4096  # that tell the chance of an escape before the window ends
_EARLY = 3  # times that chance bounds the relative error of T/p: early escapes lower p, and the mean time too
_MOST_BIAS = 0.03
_REPLICATIONS = 4  # that tell the size of p


@dataclass(frozen=True)
class EscapeRate(Estimator):
    settings: ByLevels

    models = (DiffusionTime,)

    def objection(self, model: DiffusionTime) -> str | None:
        if model.depends_on_time:
            return "model.chain: it depends on the time, so it has no constant rate of escape; try multilevel"
        return SplitDiffusion(self.settings).objection(model.within(1.0))

    def is_contender(self, model: DiffusionTime) -> bool:  # type: ignore[override]
        return glance(Simulator(model, SCHEMES[0])) is None

    def prepare(self, model: DiffusionTime, rng: Rng) -> Plan:
        if settled := model.settled():
            return Plan(settled=settled)
        mixing = Mixing.measured(Simulator(model, SCHEMES[0]), rng, _PILOT_WORK)
        if mixing.unsettled:
            cause = f"paths still kept apart in {mixing.unsettled[0]} at the time {mixing.time:.3g}"
            raise NotApplicableError(f"{cause}, so they escape at no constant rate; try multilevel")
        window = model.within(2 * mixing.time)
        simulator = Simulator(window, SCHEMES[0])
        paths = simulator.start(rng, _PATHS)
        effort = simulator.advance(rng, paths, mixing.step, np.inf)
        if (bias := _EARLY * (paths[:, 0, GAIN].sum() + 1) / _PATHS) > _MOST_BIAS:
            raise NotApplicableError("paths escape too soon for a constant rate; try multilevel")
        splitting = SplitDiffusion(self.settings, warm_up=mixing.time)
        plan = splitting.prepare(window, rng)
        trial = splitting.sample(window, plan, rng, _REPLICATIONS)
        if (chance := float(trial.values.mean())) <= 0:
            raise NotApplicableError("no run of splitting reached the target; try more estimator.particles")
        return replace(
            plan,
            data={**plan.data, "window": mixing.time, "chance": chance},
            work=plan.work + mixing.work + effort.work + trial.work,
            reading=replace(plan.reading, formula=f"{mixing.time!r} / values", bias=float(bias)),
            extra={**plan.extra, "window": mixing.time},
        )

    def sample(self, model: DiffusionTime, plan: Plan, rng: Rng, n: int) -> Sample:
        window = plan.derived("window", lambda: model.within(2 * plan["window"]))
        sample = SplitDiffusion(self.settings, warm_up=plan["window"]).sample(window, plan, rng, n)
        slope = -plan["window"] / plan["chance"] / plan["chance"]  # of the mean time in p
        return replace(sample, outputs={BIAS: slope * np.asarray(sample.outputs[BIAS])})

    def findings(self, model: DiffusionTime, plan: Plan, totals: Mapping[str, Array], samples: int) -> dict[str, Any]:
        return SplitDiffusion(self.settings).findings(model, plan, totals, samples)
