"""What known failure regions tell a search for others: which inputs they use, and where their twins would lie."""

import numpy as np

from raresim_dist.estimators.limit_states.importance.defensive import DefensiveMixture
from raresim_dist.estimators.limit_states.importance.mixing import Mask, choices
from raresim_dist.estimators.limit_states.importance.optimal import OptimalDensity
from raresim_dist.estimators.limit_states.importance.trials import trial
from raresim_dist.streams import Array, Rng

_DRAWS, _SIGNIFICANT = 1600, 4.0  # they show a mean of 0.1, which is below that of a half-space in 1,000 inputs
_TRIED, _PROBED = 64, 4  # points; a judgement: in an intersection only the weakest part shows at each


def used_inputs(optimal: OptimalDensity, proposal: DefensiveMixture, rng: Rng) -> Mask:
    """Two opinions, each a row: the inputs whose law the proposal changes, and those that change a failure's score.

    The first is misled by a poor fit, and the second by a score that depends a little on everything.
    """
    points = proposal.draw(rng, _DRAWS, optimal.dimension)
    changes = np.maximum(abs(points.mean(axis=0)), abs(points.var(axis=0) - 1) / 2**0.5)
    felt = np.zeros(optimal.dimension, bool)
    for point in trial(optimal, proposal, rng, _TRIED).points[:_PROBED]:
        felt |= optimal.inputs_felt(point)
    return np.array([changes > _SIGNIFICANT / _DRAWS**0.5, felt])


def twins(optimal: OptimalDensity, proposal: DefensiveMixture, rng: Rng, n: int) -> Array:
    """Those that fail, of known failure points negated, shuffled, rotated, or with their largest input changed."""
    if not len(known := trial(optimal, proposal, rng, n).points):
        return known
    rows, largest = np.arange(len(known)), np.abs(known).argmax(axis=1)
    others = choices(np.full(optimal.dimension, 1 / optimal.dimension), rng, len(known))
    flipped, swapped = known.copy(), known.copy()
    flipped[rows, largest] *= -1
    swapped[rows, largest], swapped[rows, others] = known[rows, others], known[rows, largest]
    shuffled = np.take_along_axis(known, rng.random(known.shape).argsort(axis=1), axis=1)
    images = np.concatenate([-known, flipped, swapped, shuffled, np.roll(known, 1, axis=1)])
    return images[optimal.scores(images) >= optimal.level]
