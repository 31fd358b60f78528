"""An importance that knows the time left, for a path that must reach its target by a horizon.

Let the score move by independent steps (Δs, Δt), and let β(α) solve E exp(α Δs − β Δt) = 1. Then exp(α s − β t) is a
martingale, and the chance of rising by g within the time T is at most exp(−α g + max(β, 0) T), for every α > 0. The
least of a few such exponents is the importance, with β measured on the steps of a pilot. A simulator's steps are seldom
independent, so α stays near the value that is best at the start, and a late path is never thought hopeless.

If the target counts only after a time A from now, a negative β gives the further bound exp(−α g + β A): a path that
rises too early will have fallen again.
"""

import math
from collections.abc import Sequence

import numpy as np

from raresim_dist.streams import Array

# Judgements.
_MOST_STEPS = 200_000  # that are kept
_USED_STEPS = 10_000  # of them
_FEWEST_STEPS = 100
_ABOVE = 0.2  # of the way to the goal. Steps from below are left out, as a floor such as an empty queue bends them
_TILTS = np.geomspace(0.01, 4, 48)  # α, in reciprocal standard deviations of a step
_FACTORS = np.array([0.6, 0.8, 1.0, 1.2, 1.5, 2.0])  # of the α that is best at the start
_NEWTON_STEPS = 6
_SAME_END = 0.7  # the ratio of early to late ends of paths, from which on they count as a horizon


class ScoreSteps:
    """The steps that a pilot's paths took. States of the same time count as one."""

    def __init__(self, column: int) -> None:
        self._column, self._parts, self._count = column, list[Array](), 0
        self._firsts, self._ends, self._goals = list[float](), list[float](), list[float]()
        self._highest = -math.inf

    def add(self, clocks: Sequence[float], scores: list[float], hit: tuple[float, ...] | None) -> None:
        if hit:
            self._goals.append(hit[self._column])
        if not scores:
            return
        self._firsts.append(scores[0])
        self._highest = max(self._highest, *scores)
        if not hit:
            self._ends.append(clocks[-1])
        if self._count < _MOST_STEPS:
            path = np.array([scores, clocks], float)
            path = path[:, np.append(np.diff(path[1]) > 0, True)]
            with np.errstate(invalid="ignore"):
                self._parts.append(np.vstack([path[0, :-1], np.diff(path)]))
            self._count += path.shape[1]

    def planes(self, horizon: float, after: float, size: int) -> list[list[float]] | None:
        """Those of an `Importance`, if time matters.

        The first `size` paths were whole. Paths that all end together have a horizon.
        """
        if math.isinf(horizon) and after:
            horizon = 2 * max([after, *self._ends])
        elif math.isinf(horizon) and self._ends:
            early, middle, late = np.quantile(self._ends[:size], [0.1, 0.5, 0.9])
            horizon = middle if early >= _SAME_END * late else horizon
        if not 0 < horizon < math.inf or not self._parts:
            return None
        start, goal = float(np.median(self._firsts[:size])), min(self._goals, default=self._highest)
        gap = goal - start
        steps = np.hstack(self._parts)
        steps = steps[:, np.isfinite(steps).all(axis=0) & (steps[0] >= start + _ABOVE * gap)]
        _, rises, spans = steps[:, :: steps.shape[1] // _USED_STEPS + 1]
        if len(rises) < _FEWEST_STEPS or not 0 < gap < math.inf or not rises.std():
            return None
        tilts = _TILTS / rises.std()
        rates = np.array([_rate(tilt * rises, spans) for tilt in tilts])
        tilts = _FACTORS * tilts[np.argmin(np.maximum(rates, 0) * horizon - tilts * gap)]
        rates = np.array([_rate(tilt * rises, spans) for tilt in tilts])
        falling = int(np.count_nonzero(rates <= 0))  # β rises with α
        late = _planes(tilts, np.maximum(rates, 0), horizon, goal)
        late = late[max(falling - 1, 0) :]  # of those with no rate, the steepest is the least
        if after:
            return [*late, *_planes(tilts[:falling], rates[:falling], after, goal)]
        return late if falling < len(tilts) else None


def _planes(tilts: Array, rates: Array, time: float, goal: float) -> list[list[float]]:
    """The exponents α (score − `goal`) + β (`time` − clock)."""
    return np.column_stack([tilts, -rates, rates * time - tilts * goal]).tolist()


def _rate(exponents: Array, spans: Array) -> float:
    """β. The function is convex, so after the first of Newton's steps none overshoots."""
    rate = 0.0
    for _ in range(_NEWTON_STEPS):
        logs = exponents - rate * spans
        weights = np.exp(logs - logs.max())
        rate += (logs.max() + math.log(weights.mean())) * weights.sum() / (weights * spans).sum()
    return rate
