"""Looking for a part of a mean that comes from paths too rare for a run to meet; see expectations/rare_gains.py."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from raresim_dist.caveats import Caveat
from raresim_dist.estimators.base import Plan
from raresim_dist.estimators.diffusions.base import Paths
from raresim_dist.estimators.diffusions.simulator import Drive, Effort, stretches_of
from raresim_dist.estimators.expectations.rare_gains import unseen_in
from raresim_dist.models.diffusions.problem import DiffusionProblem
from raresim_dist.streams import Array, Rng

# Judgements, which trade the cost of the trial against the rarity of what it finds.
_SECONDS, _MOST_SECONDS = 0.005, 1.0  # nominal; a trial that would take longer than the second is left out
_FEWEST_PATHS, _MOST_PATHS = 512, 2048
_MEASURED = 16  # paths that tell their usual length
_PUSHED, _FOLLOWED = 2, 256  # times that length, where no horizon ends a path
_LONGEST = 2**20  # steps of the paths that are measured


def with_unseen(
    model: DiffusionProblem, plan: Plan, paths: Callable[[float], Paths], rng: Rng, step: float, per_sample: float
) -> Plan:
    """The plan, with an error that allows for what a run misses if it has `per_sample` paths in a replication.

    `paths` makes them from the time after which they are cut.
    """
    if model.is_probability or not (noises := model.diffusion.noises):
        return plan
    if model.horizon:
        steps, span, effort = round(model.horizon / step), math.inf, Effort()
    else:
        effort = paths(_LONGEST * step)(rng, step, False, _MEASURED)[1]
        usual = max(effort.work / _MEASURED, 1)
        steps, span = math.ceil(_PUSHED * usual), _FOLLOWED * usual * step
    n = int(np.clip(_SECONDS / (steps * plan.seconds_per_work), _FEWEST_PATHS, _MOST_PATHS))
    if n * steps * plan.seconds_per_work > _MOST_SECONDS:
        return replace(plan, work=plan.work + effort.work)
    stretches, draw, efforts = stretches_of(steps, noises), paths(span), [effort]

    def gains(normals: Array) -> Array:
        found, spent = draw(rng, step, False, len(normals), Drive(normals.reshape(-1, stretches, noises), steps))
        efforts.append(spent)
        return found

    unseen, effort = unseen_in(gains, stretches, noises, rng, n, per_sample), sum(efforts, Effort())
    warnings = list(plan.warnings)
    if effort.cut:
        finding = f"trial paths whose noise was pushed had not ended after {_FOLLOWED} times the usual time"
        warnings.append(Caveat("overlooked_way", finding, "rare long paths may add much to the mean", "give a horizon"))
    return replace(plan, work=plan.work + effort.work, reading=replace(plan.reading, unseen=unseen), warnings=warnings)
