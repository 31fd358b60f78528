"""Telling the failure regions apart.

A unit normal with mean μ gives a point z the weight exp(|μ|²/2 − μ·z). So it serves the half-space in which μ·z is
not much below |μ|², and a set of means serves an event if their half-spaces cover it. Means are added, heaviest
point first, until they do; a region keeps its own mean however light it seems.
"""

import numpy as np

from raresim_dist import meter
from raresim_dist.estimators.limit_states.importance.mixing import Indices, Mask
from raresim_dist.estimators.limit_states.importance.optimal import OptimalDensity, unit
from raresim_dist.estimators.limit_states.importance.shrinkage import Slope, centre
from raresim_dist.estimators.limit_states.importance.weighted import WeightedSample
from raresim_dist.streams import Array

# Judgements, which trade evaluations and components against the chance of merging two regions.
MOST_REGIONS = 64
_SLACK = 4.0  # a served point has at most exp(this) times the weight of the mean
_FEW = 12  # inputs, up to which one point shows the direction of its region without a gradient
_PATIENCE = 6  # so many means in a row that serve no second point show that the event is not made of regions
_DESIGN_STEPS = 4
_DESIGN_TOLERANCE = 0.3  # standard deviations; such an error in a mean adds 9% to the second moment


def cover(sample: WeightedSample, slope: Slope | None) -> Array:
    """Means that serve the points of `sample`, one to a row."""
    means, left, singletons = list[Array](), sample, 0
    while len(left) and len(means) < MOST_REGIONS and singletons < _PATIENCE:
        meter.check()
        seed = int(np.argmax(left.logs))
        mean = first = centre(left.points[seed], 1, slope if left.points.shape[1] > _FEW else None)
        for turn in range(3):
            members = _served(left.points, mean)
            if not members.any():
                members[seed] = True
            weights, size = (group := left[members]).weights()
            last = turn == 2 or group is left
            mean = centre(weights @ group.points, size, slope if last or len(mean) > 4 * size else None)
            if last:
                break
        if not _served(left.points[seed], mean) and len(group) < 3:
            mean = first
        gone = members | _served(left.points, mean)
        singletons = singletons + 1 if np.count_nonzero(gone) == 1 and len(left) > MOST_REGIONS else 0
        left = left[~gone]
        if all((mean - other) @ (mean - other) > 1 for other in means):
            means.append(mean)
    return np.array(means)


def nearest(points: Array, means: Array) -> Indices:
    """For each point, the mean that gives it the least weight."""
    return _log_ratios(points, means).argmax(axis=0)


def least_log_weights(points: Array, means: Array) -> Array:
    return -_log_ratios(points, means).max(axis=0)


def _log_ratios(points: Array, means: Array) -> Array:
    return means @ points.T - (means * means).sum(axis=1, keepdims=True) / 2


def design_point(optimal: OptimalDensity, start: Array) -> Array:
    """Towards the likeliest failure point near `start`, by steps to that of the tangent plane (Hasofer and Lind)."""
    point = start
    for _ in range(_DESIGN_STEPS):
        slope = optimal.slope(point)
        if not (direction := unit(slope)).any():
            break
        distance = direction @ point + (optimal.level - optimal.scores(point[None])[0]) / (direction @ slope)
        if not abs(distance) < np.linalg.norm(start) + 1:
            break
        before, point = point, distance * direction
        if np.linalg.norm(point - before) < _DESIGN_TOLERANCE:
            break
    return point


def _served(points: Array, mean: Array) -> Mask:
    return points @ mean >= mean @ mean - _SLACK
