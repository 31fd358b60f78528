"""What a run on a `PathMean` has probably not seen, as a `Reading`'s `unseen`."""

from collections.abc import Callable
from weakref import WeakKeyDictionary

import numpy as np

from raresim_dist.estimators.chains.gains import Gains
from raresim_dist.estimators.expectations.path_function import PathLength
from raresim_dist.estimators.expectations.rare_gains import from_median, unseen_gains, unseen_of
from raresim_dist.estimators.expectations.survey import Survey, survey
from raresim_dist.models.chains import PathMean
from raresim_dist.streams import Array, Rng

Unseen = list[tuple[float, float]]

# Judgements. A survey's amounts are rough, so one that might matter is measured again, with more paths.
_MORE_EFFORT = 4
_RARE = 1e-6  # the chance of the gains that a usual run misses
_UNCLEAR = 1e-3, 0.3  # their part of the mean over that of the others; above it the warning is certain
_TAIL = 0.01  # the chance of the gains by which importance sampling is checked
_ROUGHNESS = 4.0  # the factor by which a survey may exceed a sound pilot

_surveys: WeakKeyDictionary[Rng, tuple[PathMean, Survey]] = WeakKeyDictionary()


def unseen_by_plain_paths(
    gains: Gains, length: PathLength, rng: Rng, paths_per_sample: float = 1, slope: float = 0.0
) -> Unseen:
    """For the gain less `slope` times the control: the greater of what a survey and pushed noise show."""
    found = _shared_survey(gains, length, rng)
    distances = from_median(found.totals[:, 0] - slope * found.totals[:, -1], found.weights)
    unseen = unseen_of(distances, found.weights, paths_per_sample)
    pushed = unseen_gains(gains, length, rng, paths_per_sample, slope) if gains.noise else []
    if not (unseen and pushed):
        return unseen or pushed
    return [max(pair) for pair in zip(unseen, pushed, strict=True)]


def unseen_by_steered_paths(gains: Gains, length: PathLength, rng: Rng, excess: Callable[[float], float]) -> Unseen:
    """Nothing if the estimator meets the large gains. `excess(q)` is what its pilot shows of E (|gain| − q)⁺."""
    for effort in (1, _MORE_EFFORT):
        found = survey(gains, length, rng, effort) if effort > 1 else _shared_survey(gains, length, rng)
        level, amount = _tail(np.abs(found.totals[:, 0]), found.weights, _TAIL)
        if amount <= _ROUGHNESS * excess(level):
            return []
        if level > excess(0):  # the gain is common, so its tail is met as plain paths meet it
            return unseen_by_plain_paths(gains, length, rng)
    return [(0.0, amount - excess(level))]


def _shared_survey(gains: Gains, length: PathLength, rng: Rng) -> Survey:
    """The entrants of a race share their `rng`, and with it one survey."""
    if rng not in _surveys or _surveys[rng][0] is not gains.model:
        found = survey(gains, length, rng)
        sizes = np.abs(found.totals[:, 0])
        level, rare = _tail(sizes, found.weights, _RARE)
        common = found.weights @ np.minimum(sizes, level)
        if _UNCLEAR[0] * common < rare < _UNCLEAR[1] * common:
            found = survey(gains, length, rng, _MORE_EFFORT)
        _surveys[rng] = gains.model, found
    return _surveys[rng][1]


def _tail(sizes: Array, weights: Array, chance: float) -> tuple[float, float]:
    """The level that is passed with this `chance`, and the mean excess over it."""
    order = np.argsort(-sizes, kind="stable")
    level = np.append(sizes[order], 0.0)[np.searchsorted(weights[order].cumsum(), chance)]
    return float(level), float(weights @ np.maximum(sizes - level, 0))
