"""The density that importance sampling would like to draw from.

It is proportional to payoff(z) φ(z), where φ is the standard normal density. The payoff is 1 in the failure region
of a limit state and 0 outside it; for an expectation it is the absolute value of the score.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from typing import ClassVar

import numpy as np

from raresim_dist import meter
from raresim_dist.estimators.limit_states.importance.mixing import Mask
from raresim_dist.models.integrand import Integrand
from raresim_dist.models.scored import Scored
from raresim_dist.models.static import blocks
from raresim_dist.streams import Array

_STEP = 0.25  # of a difference quotient; a judgement: wide, so as to see across kinks and small jumps


class OptimalDensity(ABC):
    """The payoff is positive where `scores` is at least `level`. It counts evaluations in `work`."""

    is_event: ClassVar[bool]
    level: float

    def __init__(self, model: Scored | Integrand, slope_budget: int = 0) -> None:
        self.model, self.dimension = model, model.dimension
        self.work, self._slope_budget = 0, slope_budget
        self._undefined: list[Array] | None = None

    @staticmethod
    def of(model: Scored | Integrand, slope_budget: int = 0) -> "OptimalDensity":
        return _OfEvent(model, slope_budget) if isinstance(model, Scored) else _OfMean(model, slope_budget)

    @abstractmethod
    def payoffs(self, points: Array) -> Array | Mask:
        """What is averaged, with its sign. These evaluations are not counted."""

    @abstractmethod
    def log_payoffs(self, scores: Array) -> Array:
        """At points whose payoff is positive."""

    @abstractmethod
    def _checked_scores(self, points: Array) -> Array: ...

    @abstractmethod
    def _scores_or_nan(self, points: Array) -> Array: ...

    def scores(self, points: Array) -> Array:
        meter.spend(len(points))
        self.work += len(points)
        if self._undefined is None:
            return self._checked_scores(points)
        scores = self._scores_or_nan(points)
        if np.count_nonzero(undefined := np.isnan(scores)):
            self._undefined.append(points[undefined])
            scores[undefined] = -np.inf
        return scores

    @contextmanager
    def lenient(self) -> Iterator[None]:
        """Inside, an undefined score is no failure. Its error is raised at the end, for the likeliest such point."""
        self._undefined = undefined = list[Array]()
        try:
            yield
        finally:
            self._undefined = None
        if undefined:
            points = np.concatenate(undefined)
            self.scores(points[[np.square(points).sum(axis=1).argmin()]])

    def slope(self, point: Array) -> Array:
        """The gradient of the score. It is 0 where there is none, and once the evaluations for gradients are spent."""
        slope = np.zeros(self.dimension)
        self._slope_budget -= 2 * self.dimension
        if self._slope_budget < 0:
            return slope
        for block in blocks(self.dimension, 2 * self.dimension):
            steps = _STEP * np.eye(block.stop - block.start, self.dimension, block.start)
            ahead, behind = self.scores(np.concatenate([point + steps, point - steps])).reshape(2, -1)
            with np.errstate(invalid="ignore", over="ignore"):
                slope[block] = (ahead - behind) / (2 * _STEP)
        return slope if np.isfinite(slope).all() else np.zeros(self.dimension)


class _OfEvent(OptimalDensity):
    is_event = True
    model: Scored

    def __init__(self, model: Scored, slope_budget: int) -> None:
        super().__init__(model, slope_budget)
        self.level = model.level

    def payoffs(self, points: Array) -> Mask:
        return self._checked_scores(points) >= self.level

    def log_payoffs(self, scores: Array) -> Array:
        return np.zeros(len(scores))

    def _checked_scores(self, points: Array) -> Array:
        return self.model.checked_scores(points)

    def _scores_or_nan(self, points: Array) -> Array:
        return self.model.unchecked(points)


class _OfMean(OptimalDensity):
    """The score is the size of the function, and the level is the least positive number."""

    is_event = False
    level = math.ulp(0)
    model: Integrand

    def payoffs(self, points: Array) -> Array:
        return self.model.values_at_normals(points)[:, 0]

    def log_payoffs(self, scores: Array) -> Array:
        return np.log(scores)

    def _checked_scores(self, points: Array) -> Array:
        return np.abs(self.payoffs(points))

    def _scores_or_nan(self, points: Array) -> Array:
        sizes = np.abs(self.model.unchecked(points))
        return np.where(np.isinf(sizes), np.nan, sizes)


def unit(vector: Array) -> Array:
    """`vector` at length 1, unless it is 0."""
    length = math.hypot(*vector.tolist())
    return vector / length if length else vector
