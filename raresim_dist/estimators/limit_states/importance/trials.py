"""Importance samples for a pilot to learn from, and the multilevel algorithm, which is a sequence of them."""

import math

import numpy as np

from raresim_dist.estimators.limit_states.importance.blend import GUARD, Blend
from raresim_dist.estimators.limit_states.importance.candidates import Fitter
from raresim_dist.estimators.limit_states.importance.chains import LOG_LEAST, PATIENCE, Found, next_level
from raresim_dist.estimators.limit_states.importance.mixing import choices
from raresim_dist.estimators.limit_states.importance.normals import Normals
from raresim_dist.estimators.limit_states.importance.regions import cover
from raresim_dist.estimators.limit_states.importance.target import Cloud, Target
from raresim_dist.models.limit_states import blocks
from raresim_dist.streams import Array, Rng

_MOST_LEVELS = 500


def shifted(means: Array) -> Blend:
    return Blend.even({GUARD: Normals.shifted(means)})


def trial(target: Target, blend: Blend, rng: Rng, n: int) -> Cloud:
    """Those of `n` points that have a payoff, with weights that add up to an estimate of its mean."""
    points, heights = _above(target, blend, rng, n, target.level)
    log_payoffs = target.log_payoffs(heights)
    return Cloud(points, log_payoffs - blend.log_ratio(points) - math.log(n), log_payoffs)


def multilevel(fitter: Fitter, rng: Rng, n: int) -> Found:
    """Algorithm 13.1: fit to the best tenth of `n` points, draw from the fit, and so on up to the level."""
    target, level, levels, stalls = fitter.target, -math.inf, list[float](), 0
    blend = shifted(np.zeros((1, target.dimension)))
    while len(levels) < _MOST_LEVELS and stalls < PATIENCE:
        points, heights = _above(target, blend, rng, n, level)
        higher = next_level(heights, level, target.level, n)
        stalls = 0 if higher is not None else stalls + 1
        levels.append(level := level if higher is None else higher)
        if not len(points := points[heights >= level]):
            continue
        cloud = Cloud(points, -blend.log_ratio(points) - math.log(n), np.zeros(len(points)))
        if level >= target.level:
            return Found(points[choices(cloud.weights()[0], rng, min(n // 2, 1000))], cloud.log_total, levels)
        if cloud.log_total < 1.2 * LOG_LEAST:
            break
        blend = Blend.even(fitter.candidates(cloud, cover(cloud, target.slope)))
    return Found(np.empty((0, target.dimension)), -math.inf, levels)


def _above(target: Target, blend: Blend, rng: Rng, n: int, level: float) -> tuple[Array, Array]:
    points, heights = [], []
    for block in blocks(n, target.dimension):
        drawn = blend.draw(rng, block.stop - block.start, target.dimension)
        found = target.heights(drawn)
        points.append(drawn.compress(kept := found >= level, axis=0))
        heights.append(found[kept])
    return np.concatenate(points), np.concatenate(heights)
