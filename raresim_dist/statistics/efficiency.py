"""Which estimator is cheapest, how sure that is, and how its cost grows as the event gets rarer."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

BOUNDED = "bounded relative error"
LOGARITHMIC = "logarithmic efficiency"
NEITHER = "neither"
UNKNOWN = "cannot tell"

# Judgements, which trade a wrong class against "cannot tell". For scale: crude Monte Carlo's relative variance grows
# like 1/p, and that of a tilted sum like |log p|**0.5.
_FEWEST_POINTS = 3  # two would fit any law
_FEWEST_DECADES = 2
_LEAST_RARE = 0.2  # a larger probability says nothing of the limit
_SLOWEST_POWER = 0.3  # growth like p**-0.3 or faster is taken for a power of p
_SLOWEST_LOG = 0.25  # growth like |log p|**b is taken for none if b is below this,
_FASTEST_LOG = 3.0  # and for a power of p if b is above this
_ZERO = 1e-12  # a relative variance below this is rounding


@dataclass(frozen=True)
class Rank:
    best_place: int
    worst_place: int
    chance_of_best: float


def ranks(costs: Sequence[float], log_errors: Sequence[float]) -> list[Rank]:
    """Of measured costs whose logarithms are normal. A place is ruled out by a gap of two standard errors."""
    logs, errors = np.log(np.maximum(costs, 1e-300)), np.asarray(log_errors)
    beats = logs[None, :] - logs[:, None] > 2 * np.hypot(errors[None, :], errors[:, None])
    # Among contenders, integrate the density of one cost times the chance that all the others are above it.
    top = np.min(logs + 6 * errors)
    contenders = np.flatnonzero(logs - 6 * errors < top)
    grid = np.linspace(np.min(logs - 6 * errors), top, 800)
    z = (grid - logs[contenders, None]) / errors[contenders, None]
    above = np.maximum(np.vectorize(math.erfc)(z / math.sqrt(2)) / 2, 1e-300)
    chances = np.zeros(len(logs))
    chances[contenders] = (np.exp(-z * z / 2) / errors[contenders, None] / above * above.prod(axis=0)).sum(axis=1)
    return [
        Rank(1 + int(beats[:, i].sum()), len(logs) - int(beats[i].sum()), float(chances[i] / chances.sum()))
        for i in range(len(logs))
    ]


@dataclass(frozen=True)
class VariancePoint:
    probability: float
    relative_variance: float  # of one replication
    log_error: float  # the standard error of its logarithm
    work: float  # of one replication


@dataclass(frozen=True)
class Growth:
    kind: str
    evidence: str


def growth(points: Sequence[VariancePoint]) -> Growth:
    """Evidence on a limit, from the rarer half of the points; no finite sweep can prove one."""
    rare = [point for point in points if 0 < point.probability < _LEAST_RARE]
    points = sorted(rare, key=lambda point: -point.probability)
    rarity = np.array([-math.log(point.probability) for point in points])
    if len(points) < _FEWEST_POINTS or rarity[-1] - rarity[0] < _FEWEST_DECADES * math.log(10):
        need = f"{_FEWEST_POINTS} sound points over {_FEWEST_DECADES} decades of probability"
        return Growth(UNKNOWN, f"it needs {need}, and has {len(points)}")
    start = min(int(np.searchsorted(rarity, rarity[-1] / 2)), len(points) - _FEWEST_POINTS)
    points, rarity = points[start:], rarity[start:]
    logs = np.log([max(point.relative_variance, _ZERO) for point in points])
    errors = np.array([point.log_error for point in points])
    power, _, power_misfit = _fit(rarity, logs, errors)
    log_power, log_power_error, log_misfit = _fit(np.log(rarity), logs, errors)
    work_power = _fit(rarity, logs + np.log([max(point.work, 1.0) for point in points]), errors)[0]

    first, last = points[0], points[-1]
    seen = f"relative variance {first.relative_variance:.2g} at p = {first.probability:.1e}"
    seen += f" and {last.relative_variance:.2g} at {last.probability:.1e}"
    if last.relative_variance <= _ZERO:
        return Growth(BOUNDED, f"{seen}: no variance but rounding")
    is_straight = log_misfit > max(4 * power_misfit, 3.0) and log_power > _SLOWEST_LOG
    if power >= _SLOWEST_POWER or log_power > _FASTEST_LOG or is_straight:
        return Growth(NEITHER, f"{seen}: it grows like p^{-power:.2g}")
    if work_power >= 2 * _SLOWEST_POWER:
        return Growth(NEITHER, f"{seen}, but times the work it grows like p^{-work_power:.2g}")
    might_be_flat, might_grow = log_power < 3 * log_power_error, log_power + 2 * log_power_error > 3 * _SLOWEST_LOG
    if might_be_flat and (might_grow or log_power > _SLOWEST_LOG):
        return Growth(UNKNOWN, f"{seen}: too noisy to tell slow growth from none")
    if log_power > 1 and power_misfit < log_misfit:
        return Growth(UNKNOWN, f"{seen}: both |log p|^{log_power:.2g} and p^{-power:.2g} fit; sweep further")
    if log_power > _SLOWEST_LOG:
        return Growth(LOGARITHMIC, f"{seen}: it grows like |log p|^{log_power:.2g}")
    return Growth(BOUNDED, f"{seen}: it {'falls' if log_power < -_SLOWEST_LOG else 'levels off'}")


def _fit(x: np.ndarray, y: np.ndarray, errors: np.ndarray) -> tuple[float, float, float]:
    """The slope of a straight line, its standard error, and the root mean square misfit in standard errors."""
    x, y = x - x.mean(), y - y.mean()
    slope = x @ y / (x @ x)
    misfit = np.sqrt(np.mean(((y - slope * x) / errors) ** 2))
    return float(slope), float(np.linalg.norm(x * errors) / (x @ x)), float(misfit)
