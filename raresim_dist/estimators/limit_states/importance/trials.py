"""Importance samples for a pilot to learn from, and the multilevel algorithm, which is a sequence of them."""

import math

import numpy as np

from raresim_dist.estimators.limit_states.importance.candidates import Fitter
from raresim_dist.estimators.limit_states.importance.defensive import DEFENSIVE, DefensiveMixture
from raresim_dist.estimators.limit_states.importance.mcmc import PATIENCE, FailurePoints, elite_level
from raresim_dist.estimators.limit_states.importance.mixing import choices
from raresim_dist.estimators.limit_states.importance.normals import Normals
from raresim_dist.estimators.limit_states.importance.optimal import OptimalDensity
from raresim_dist.estimators.limit_states.importance.regions import cover
from raresim_dist.estimators.limit_states.importance.weighted import WeightedSample
from raresim_dist.models.static import blocks
from raresim_dist.streams import Array, Rng

_MOST_LEVELS = 500  # levels that each keep a tenth pass the least double after 324
_MOST_KEPT = 1000  # failure points; a judgement, which bounds the cost of telling their regions apart


def shifted(means: Array) -> DefensiveMixture:
    return DefensiveMixture.even({DEFENSIVE: Normals.shifted(means)})


def trial(optimal: OptimalDensity, proposal: DefensiveMixture, rng: Rng, n: int) -> WeightedSample:
    """Those of `n` points that have a payoff, with weights that add up to an estimate of its mean."""
    points, scores = _above(optimal, proposal, rng, n, optimal.level)
    log_payoffs = optimal.log_payoffs(scores)
    return WeightedSample(points, log_payoffs - proposal.log_ratio(points) - math.log(n), log_payoffs)


def multilevel(fitter: Fitter, rng: Rng, n: int) -> FailurePoints:
    """Algorithm 13.1: fit to the best tenth of `n` points, draw from the fit, and so on up to the level."""
    optimal, level, levels, stalls = fitter.optimal, -math.inf, list[float](), 0
    proposal = shifted(np.zeros((1, optimal.dimension)))
    while len(levels) < _MOST_LEVELS and stalls < PATIENCE:
        points, scores = _above(optimal, proposal, rng, n, level)
        higher = elite_level(scores, level, optimal.level, n)
        stalls = 0 if higher is not None else stalls + 1
        levels.append(level := level if higher is None else higher)
        if not len(points := points[scores >= level]):
            continue
        sample = WeightedSample(points, -proposal.log_ratio(points) - math.log(n), np.zeros(len(points)))
        if level >= optimal.level:
            return FailurePoints(
                points[choices(sample.weights()[0], rng, min(n // 2, _MOST_KEPT))], sample.log_total, levels
            )
        if sample.log_total < optimal.log_floor:
            break
        proposal = DefensiveMixture.even(fitter.candidates(sample, cover(sample, optimal.slope)))
    return FailurePoints(np.empty((0, optimal.dimension)), -math.inf, levels)


def _above(optimal: OptimalDensity, proposal: DefensiveMixture, rng: Rng, n: int, level: float) -> tuple[Array, Array]:
    points, scores = [], []
    for block in blocks(n, optimal.dimension):
        drawn = proposal.draw(rng, block.stop - block.start, optimal.dimension)
        found = optimal.scores(drawn)
        points.append(drawn.compress(kept := found >= level, axis=0))
        scores.append(found[kept])
    return np.concatenate(points), np.concatenate(scores)
