"""The change of drift that is nearest, in cross-entropy, to some weighted paths.

It maximises Σ w Σ (u·ΔW − |u|² h/2) over the paths and their steps, which is a regression of the increments on the
state. u is piecewise linear, with a penalty on differences between neighbouring knots that fills in where no path went.
"""

import math

import numpy as np
from scipy import sparse

from raresim_dist.estimators.diffusions.steering import (
    AT_GUIDE,
    AT_TIME,
    GUIDE_KNOTS,
    INCREMENTS,
    OF_PATH,
    TIME_KNOTS,
)
from raresim_dist.statistics.sample import effective_samples
from raresim_dist.streams import Array

# Prior standard deviations, in units of the typical size of u. Judgements: a few paths overrule them.
_ALONG_GUIDE, _IN_TIME = 0.3, 0.15  # of the difference between neighbours
_OF_GUIDED, _OF_OTHERS = 3.0, 0.2  # of the part along the guide, and of those for each Wiener process
_ENDS = 0.001  # the share of steps beyond each end of the knots
_FOR_KNOTS = 2**14  # steps that place them


def time_knots(horizon: float | None, relaxation: float) -> Array:
    """They crowd near the horizon if the equation forgets what came earlier. Without one, time does not matter."""
    shares = np.linspace(1, 0, TIME_KNOTS)
    if horizon is None:
        return -1 - shares
    memory = min(relaxation, horizon)
    return horizon - memory * np.sinh(shares * math.asinh(horizon / memory))


def fit_drift(
    records: Array, weights: Array, step: float, times: Array, log_chance: float, longest: float
) -> tuple[Array, Array]:
    """The knots in the guide, and the table. `weights` has an entry for each path.

    The change is expected to act all along a path, but for no more than the time `longest`.
    """
    noises, cells = (records.shape[1] - INCREMENTS) // 2, TIME_KNOTS * GUIDE_KNOTS
    weights = weights * (effective_samples(weights) / weights.sum())
    each, guide = weights[records[:, OF_PATH].astype(int)], np.nan_to_num(records[:, AT_GUIDE], posinf=0, neginf=0)
    knots = _knots(guide[:: len(guide) // _FOR_KNOTS + 1])
    (when, in_time), (where, in_guide) = _hats(times, records[:, AT_TIME]), _hats(knots, guide)
    places = (when[:, :, None] * GUIDE_KNOTS + where[:, None, :]).reshape(-1, 4)
    shares = (in_time[:, :, None] * in_guide[:, None, :]).reshape(-1, 4)
    # The part of each Wiener process depends on the time if that matters, and otherwise on the guide.
    is_timed = times[-1] > 0
    own, (own_places, own_shares) = (TIME_KNOTS, (when, in_time)) if is_timed else (GUIDE_KNOTS, (where, in_guide))
    size, roots, ends = cells + noises * own, np.sqrt(each), np.arange(len(each) + 1) * 6
    gram, moments = np.zeros((size, size)), np.zeros(size)
    for j in range(noises):
        features = np.hstack([shares * records[:, [INCREMENTS + noises + j]], own_shares]) * roots[:, None]
        columns = np.hstack([places, cells + j * own + own_places])
        design = sparse.csr_array((features.ravel(), columns.ravel(), ends), shape=(len(each), size))
        gram += step * (design.T @ design).toarray()
        moments += design.T @ (roots * records[:, INCREMENTS + j])
    duration = min(step * each.sum() / weights.sum(), longest)
    found = np.linalg.solve(gram + _prior(noises, own) * duration / max(-2 * log_chance, 1.0), moments)
    table = np.empty((TIME_KNOTS, GUIDE_KNOTS, noises + 1))
    table[:, :, noises] = found[:cells].reshape(TIME_KNOTS, GUIDE_KNOTS)
    others = found[cells:].reshape(noises, own).T
    table[:, :, :noises] = others[:, None] if is_timed else others[None]
    return knots, table


def _knots(guide: Array) -> Array:
    """Halfway between even spacing and equal numbers of steps."""
    quantiles = np.quantile(guide, np.linspace(_ENDS, 1 - _ENDS, GUIDE_KNOTS))
    low, high = quantiles[0], quantiles[-1]
    return (quantiles + np.linspace(low, high if high > low else low + 1 + abs(low), GUIDE_KNOTS)) / 2


def _hats(knots: Array, points: Array) -> tuple[Array, Array]:
    """For each point, the two knots around it and their shares."""
    position = np.interp(points, knots, np.arange(len(knots)))
    below = np.minimum(position.astype(np.int32), len(knots) - 2)
    share = position - below
    return np.stack([below, below + 1], axis=1), np.stack([1 - share, share], axis=1)


def _prior(noises: int, own: int) -> Array:
    def rough(size: int) -> Array:
        differences = np.diff(np.eye(size), axis=0)
        return differences.T @ differences

    guided = np.kron(np.eye(TIME_KNOTS), rough(GUIDE_KNOTS)) / _ALONG_GUIDE**2
    guided += np.kron(rough(TIME_KNOTS), np.eye(GUIDE_KNOTS)) / _IN_TIME**2 + np.eye(len(guided)) / _OF_GUIDED**2 / len(
        guided
    )
    other = rough(own) / _IN_TIME**2 + np.eye(own) / _OF_OTHERS**2
    return sparse.block_diag([guided, *[other] * noises]).toarray()
