"""Looking for a part of a mean that comes from paths too rare for a run to meet.

A run that has met none of them shows no sign of it: its values look ordinary, and its interval is tight and wrong. So
trial paths are drawn whose noise is pushed far up or down over a window of steps, and weighted back. With the level q
that a run of n paths probably passes, E (|gain − its median| − q)⁺ is what that run has not seen.
"""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from raresim_dist.estimators.chains.gains import Gains
from raresim_dist.estimators.expectations.path_function import PathFunction, PathLength
from raresim_dist.estimators.limit_states.importance.normals import Normals
from raresim_dist.models.static import blocks
from raresim_dist.streams import Array, Rng

# Judgements, which trade the cost of the trial against the rarity of what it finds.
_SECONDS, _MOST_SECONDS = 0.003, 0.5  # nominal; a trial that would take longer than the second is left out
_FEWEST_PATHS, _MOST_PATHS = 512, 2048
_STRETCH = 4.0  # of the noise in a window; one path in fifteen is then pushed up by six standard deviations or more
_PLAIN_SHARE = 0.25  # of the paths, which keeps every weight below 4
_SHORTENING = 4  # from one window to the next
_MOST_NOISES = 4  # that are pushed one by one
_UNLIKELY = 0.01  # a likelihood ratio below which a path counts as rare
_AIMS = 4  # the rare paths that count most, at which a second trial is aimed
_MET = 3  # a run has met, at the 95% level, what it expects so many times
_RUNS = 2.0 ** np.arange(48)  # replications, up to more than any budget


def unseen_gains(
    gains: Gains, length: PathLength, rng: Rng, paths_per_sample: float = 1, slope: float = 0.0
) -> list[tuple[float, float]]:
    """A `Reading`'s `unseen`, for the gain less `slope` times the control. Only a chain with noise can be pushed."""
    function = PathFunction(gains, length, rng, whole=True)
    n = int(np.clip(_SECONDS / function.seconds_per_score, _FEWEST_PATHS, _MOST_PATHS))
    if not gains.noise or length.is_long or n * function.seconds_per_score > _MOST_SECONDS:
        return []
    return unseen_in(function.or_nan, length.steps, gains.normals_per_step, rng, n, paths_per_sample, slope)


def unseen_in(
    function: Callable[[Array], Array],
    steps: int,
    noises: int,
    rng: Rng,
    n: int,
    paths_per_sample: float,
    slope: float = 0.0,
) -> list[tuple[float, float]]:
    """The same from trials of n paths, for any function from normals in the order of time to a gain and a control."""
    wide = _pushed(steps, noises)
    distances, weights, pushes = _trial(function, wide, rng, n, slope)
    telling = np.where(weights * n < _UNLIKELY, distances * weights, 0.0)
    if telling.any():
        best = pushes[np.argsort(-telling, kind="stable")[: min(_AIMS, np.count_nonzero(telling))]]
        means = (best * (np.abs(best) == np.abs(best).max(axis=1, keepdims=True))) @ wide.axes
        aimed = Normals.mixed([wide, Normals.shifted(means)], np.array([0.5, 0.5]))
        distances, weights, _ = _trial(function, aimed, rng, n, slope)
    return unseen_of(distances, weights, paths_per_sample)


def unseen_of(distances: Array, weights: Array, paths_per_sample: float) -> list[tuple[float, float]]:
    """From weighted paths, and the distance of the gain of each `from_median`."""
    if not distances.any():
        return []
    excesses = _excesses(distances, weights, _MET / (_RUNS * paths_per_sample))
    return list(zip(_RUNS.tolist(), excesses.tolist(), strict=True))


def _trial(
    function: Callable[[Array], Array], proposal: Normals, rng: Rng, n: int, slope: float
) -> tuple[Array, Array, Array]:
    """Of the paths on which all is defined: the distance of the gain from its median, the weight, and the sum over
    each window.
    """
    values, weights, pushes = np.full(n, np.nan), np.empty(n), np.empty((n, len(proposal.axes)))
    dimension = proposal.means.shape[1]
    for block in blocks(n, dimension):
        points = rng.standard_normal((block.stop - block.start, dimension))
        proposal.move(points, np.arange(len(points)), rng)
        weights[block], pushes[block] = np.exp(-proposal.log_ratio(points)) / n, points @ proposal.axes.T
        with suppress(ArithmeticError, ValueError), np.errstate(all="ignore"):  # a formula may fail so far out
            found = function(points)
            values[block] = found[:, 0] - slope * found[:, -1]
    defined = np.isfinite(values)
    values, weights, pushes = values[defined], weights[defined], pushes[defined]
    return from_median(values, weights), weights, pushes


def from_median(values: Array, weights: Array) -> Array:
    if not len(values):
        return values
    order = np.argsort(values, kind="stable")
    return np.abs(values - values[order[np.searchsorted(weights[order].cumsum(), weights.sum() / 2)]])


def _pushed(steps: int, noises: int) -> Normals:
    """A mixture of the noise as it is, and of it stretched along the sum over each window at either end of a path."""
    sizes = {max(steps // 2, 1), 1, *(max(steps // _SHORTENING**power, 1) for power in range(steps.bit_length()))}
    windows = sorted({window for size in sizes for window in ((0, size), (steps - size, steps))})
    groups = [slice(noise, noise + 1) for noise in range(min(noises, _MOST_NOISES))]
    if noises > 1:
        groups.append(slice(noises))
    pushes = np.zeros((len(windows), len(groups), steps, noises))
    for row, (begin, end) in enumerate(windows):
        for column, group in enumerate(groups):
            pushes[row, column, begin:end, group] = 1
    axes = pushes.reshape(-1, steps * noises)
    axes /= np.linalg.norm(axes, axis=1, keepdims=True)
    count = len(axes)
    shares = np.append(np.full(count, (1 - _PLAIN_SHARE) / count), _PLAIN_SHARE)
    means, ranks = np.zeros((count + 1, steps * noises)), np.append(np.ones(count, np.int64), 0)
    return Normals(shares, means, np.ones(means.shape), ranks, axes, np.full(count, _STRETCH))


def _excesses(distances: Array, weights: Array, chances: Array) -> Array:
    """The mean excess of the distance over the level that it passes with each of the `chances`."""
    order = np.argsort(-distances, kind="stable")
    passing = weights[order].cumsum()
    excesses = np.append(0.0, (passing[:-1] * -np.diff(distances[order])).cumsum())
    return excesses[np.minimum(np.searchsorted(passing, chances), len(order) - 1)]
