"""The integral of the probability over all heights above one, which is the mean excess over it.

A ladder of heights goes up until what lies beyond is negligible. Between two rungs, an anchor that sees scores gives
the integral itself. Otherwise a spline through the pilots' logarithms is corrected by the run's probabilities.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.interpolate import CubicSpline

from raresim_dist.errors import InputError
from raresim_dist.estimators.nested.batches import BATCH_SECONDS
from raresim_dist.estimators.tails.anchors import ScoredAnchor
from raresim_dist.estimators.tails.sampling import Measurements
from raresim_dist.estimators.tails.search import TINY
from raresim_dist.estimators.tails.tail import Tail
from raresim_dist.streams import Array

# Judgements, which trade the number of rungs against the bias that is left. That is part of the interval.
_NEGLIGIBLE = 1e-3  # of the integral
_MOST_RUNGS = 40
_FAR, _LIGHT = 12.0, 1e-4  # so many scales out, a light tail has less than this share of what it has at one
_DROPS = (0.5, 2.0)  # of the logarithm, from the first rung to the next, and between the last ones
_RUNG_ERROR = 0.03
_HEAVY_POWER, _VAST = 1.4, (1e15, 1e30)  # a tail that falls more slowly is tried at so many times the height
_GRID = 4096  # points of the quadrature
_NOTHING = "0"


@dataclass(frozen=True)
class Integral:
    """Formulas for it and for its bias, and its value by the pilots."""

    formula: str
    bias: str
    value: float


def integral_above(tail: Tail, measured: Measurements, start: float, first: float, scale: float) -> Integral:
    """The probability is constant from `start` to `first`, and falls by about a factor e over `scale`."""
    anchor = tail.anchor_for(first)
    if isinstance(anchor, ScoredAnchor):
        return _by_scores(tail, measured, anchor, start, scale)
    return _by_quadrature(tail, measured, start, _rungs(tail, first, scale), scale)


def _by_scores(tail: Tail, measured: Measurements, anchor: ScoredAnchor, start: float, scale: float) -> Integral:
    whole = anchor.mean_excess(start)
    if math.isinf(whole):
        raise InputError("model.of", "the shortfall is infinite, since the score can be; cap it, or ask for a Quantile")
    far = start + _FAR * scale
    beyond = tail.anchor_at(far)
    rest = beyond.mean_excess(far) if isinstance(beyond, ScoredAnchor) else 0.0
    if _is_light(tail, start, scale) and rest <= _NEGLIGIBLE * whole:
        return Integral(measured.integral(anchor, start, math.inf, 2 * BATCH_SECONDS), _NOTHING, whole)
    stretches, low = list[_Stretch](), start
    while len(stretches) < _MOST_RUNGS:
        top = max(anchor.height_at(0.1), low)
        top += TINY * abs(top)
        stretches.append(_Stretch(anchor, low, top))
        following, total = tail.anchor_at(top), sum(stretch.value for stretch in stretches)
        if not isinstance(following, ScoredAnchor) or not following.chance(top).mean:
            return _joined(measured, stretches, 0.0, 0.0)
        if top >= far and following.mean_excess(top) <= _NEGLIGIBLE * total:
            return _joined(measured, [*stretches, _Stretch(following, top, math.inf)], 0.0, 0.5)
        anchor, low = following, top
    decay = min((stretches[-1].value / stretches[-9].value) ** (1 / 8), 0.99)
    return _joined(measured, stretches, decay / (1 - decay), decay / (1 - decay) / 2)


@dataclass(frozen=True)
class _Stretch:
    anchor: ScoredAnchor
    low: float
    top: float

    @property
    def value(self) -> float:
        return self.anchor.mean_excess(self.low, self.top)


def _joined(measured: Measurements, stretches: list[_Stretch], rest: float, doubt: float) -> Integral:
    """What lies beyond them, and the bias, are so many times the last."""
    total = sum(one.value for one in stretches)
    parts = [
        measured.integral(one.anchor, one.low, one.top, 2 * BATCH_SECONDS * one.value / total) for one in stretches
    ]
    return Integral(f"{' + '.join(parts)} + {rest!r} * {parts[-1]}", f"{doubt!r} * {parts[-1]}", total)


def _is_light(tail: Tail, start: float, scale: float) -> bool:
    """Whether the probability falls about exponentially, or faster. It raises an error if it has no integral."""
    chance, far = (tail.chance(start + times * scale).mean for times in (1, _FAR))
    if far <= _LIGHT * chance:
        return True
    size = abs(start) + _FAR * scale
    if tail.chance(10 * size).mean > tail.chance(size).mean * 10**-_HEAVY_POWER:
        near, farthest = (times * tail.chance(times * size).mean for times in _VAST)
        if farthest > near / 2:
            cause = "the probability falls no faster than 1/level"
            raise InputError(
                "model.of", f"the shortfall is infinite, since {cause}; cap the score, or ask for a Quantile"
            )
    return False


def _rungs(tail: Tail, first: float, scale: float) -> list[float]:
    far = first if _is_light(tail, first, scale) else first + _FAR * scale
    rungs, chances, step, total = [first], [tail.chance(first, _RUNG_ERROR).mean], _DROPS[0] * scale, 0.0
    for _ in range(2 * _MOST_RUNGS):
        span = tail.span
        height = (math.floor(rungs[-1] / span) + max(round(step / span), 1) + 0.5) * span if span else rungs[-1] + step
        chance, step = tail.chance(height, _RUNG_ERROR).mean, height - rungs[-1]
        drop = math.log(chances[-1] / chance) if chance else math.inf
        if drop > 2 * _DROPS[1] and step > 1.5 * span and chances[-1] * step > _NEGLIGIBLE * total:
            step /= 3
            continue
        if not chance:
            break
        total += step * math.sqrt(chances[-1]) * math.sqrt(chance)
        rungs, chances = [*rungs, height], [*chances, chance]
        is_falling = len(rungs) > 4 and height >= far and drop > _DROPS[0] / 2
        if len(rungs) >= _MOST_RUNGS or (is_falling and chance * (height - first + scale) <= _NEGLIGIBLE * total):
            break
        wanted = _DROPS[0] + (_DROPS[1] - _DROPS[0]) * min(len(rungs) / 8, 1)
        step *= min(wanted / max(drop, 1e-3), 1.5 + 4 * step / (height - first + scale))
    return rungs


def _by_quadrature(tail: Tail, measured: Measurements, start: float, rungs: list[float], scale: float) -> Integral:
    heights, chances = np.array(rungs), np.array([tail.chance(height).mean for height in rungs])
    weights, coarse = _weights(heights, chances, scale, tail.span), np.zeros(len(rungs))
    kept = np.unique([*range(0, len(rungs), 2), len(rungs) - 1])
    coarse[kept] = _weights(heights[kept], chances[kept], scale, tail.span)
    is_sum = tail.span and heights[-1] - heights[0] < tail.span * (len(rungs) - 0.5)
    doubts = np.zeros(len(rungs)) if is_sum else (weights - coarse) / 4  # a cubic's error falls sixteenfold
    weights[0] += heights[0] - start
    reaches = heights - heights[0] + scale
    if len(rungs) > 4 and tail.chance(rungs[-1]).mean:
        power = math.log(chances[-5] / chances[-1]) / math.log(reaches[-1] / reaches[-5])
        rest = reaches[-1] / max(power - 1, 0.01)
        weights[-1], doubts[-1] = weights[-1] + rest, doubts[-1] + rest / 2
    value = float(weights @ chances)
    shares = np.abs(weights) * chances / value
    formulas = [measured.chance(height, 4 * BATCH_SECONDS * share) for height, share in zip(rungs, shares, strict=True)]
    return Integral(_sum(weights, formulas), _sum(doubts, formulas), value)


def _weights(heights: Array, chances: Array, scale: float, span: float) -> Array:
    """Of the probabilities, from the first height to the last. On a lattice each point counts for its whole span."""
    if len(heights) == 1:
        return np.array([span / 2])
    places = np.log(heights - heights[0] + scale)
    if span and heights[-1] - heights[0] <= _GRID * 16 * span:
        grid = np.log(np.arange(round((heights[-1] - heights[0]) / span) + 1) * span + scale)
        widths = np.append(span / 2, np.full(len(grid) - 1, span))
    else:
        edges = np.linspace(places[0], places[-1], _GRID + 1)
        grid, widths = (edges[1:] + edges[:-1]) / 2, np.diff(np.exp(edges))
    trend = np.exp(CubicSpline(places, np.log(chances))(grid))
    return (widths * trend) @ CubicSpline(places, np.eye(len(heights)))(grid) / chances


def _sum(weights: Array, formulas: list[str]) -> str:
    return " + ".join(f"{weight!r} * {formula}" for weight, formula in zip(weights.tolist(), formulas, strict=True))
