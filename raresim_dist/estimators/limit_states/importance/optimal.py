"""The density that importance sampling would like to draw from.

It is proportional to payoff(z) φ(z), where φ is the standard normal density. The payoff is 1 in the failure region
of a limit state and 0 outside it; for an expectation it is the absolute value of the score.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import ClassVar

import numpy as np

from raresim_dist import meter
from raresim_dist.estimators.limit_states.importance.mixing import Mask
from raresim_dist.models.integrand import Integrand
from raresim_dist.models.scored import Scored
from raresim_dist.models.static import blocks
from raresim_dist.streams import Array

DIFFERENCE_STEP = 0.25  # of a difference quotient; a judgement: wide, so as to see across kinks and small jumps
_CALL_CHARGE = 400  # evaluations; a judgement of what a call of Python for a few points costs beside one for many
_FAR = 5.0  # standard deviations; a judgement of where most limits on one input have been passed
_LOG_HOPELESS = 1.2 * -745.0  # ln of the least double, with a fifth more since a pilot's estimate is rough


class Undefined(Exception):
    """The score raised, or was NaN, at a point that only a search would go to."""


class OptimalDensity(ABC):
    """The payoff is positive where `scores` is at least `level`. It counts evaluations in `work`."""

    is_event: ClassVar[bool]
    level: float

    def __init__(self, model: Scored | Integrand, slope_budget: int = 0) -> None:
        self.model, self.dimension = model, model.dimension
        self.work, self._slope_budget, self.first_slope_budget = 0, slope_budget, slope_budget
        self._least_charge = _CALL_CHARGE if isinstance(model, Scored) and model.is_opaque else 0
        self.log_floor = _LOG_HOPELESS
        """A climb, or a fit, gives up when it gets less likely than this."""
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
        if self._undefined is not None:
            yield
            return
        self._undefined = undefined = list[Array]()
        try:
            yield
        finally:
            self._undefined = None
        if undefined:
            points = np.concatenate(undefined)
            try:
                self.scores(points[[np.square(points).sum(axis=1).argmin()]])
            except Exception as error:
                raise Undefined(error) from None

    def slope(self, point: Array) -> Array:
        """The gradient of the score. It is 0 where there is none, and once the evaluations for gradients are spent."""
        self._slope_budget -= max(2 * self.dimension, self._least_charge)
        return self.gradient(point) if self._slope_budget >= 0 else np.zeros(self.dimension)

    @property
    def has_pieces(self) -> bool:
        """Whether the score may be pieced together, so that a region need not use all inputs."""
        return False

    def inputs_felt(self, point: Array) -> Mask:
        """Those that change the score at `point` when they go far up or far down."""
        felt = np.zeros(self.dimension, bool)
        with suppress(Undefined), self.lenient():
            score = self.scores(point[None])[0]
            for block in blocks(self.dimension, self.dimension):
                chosen = np.eye(block.stop - block.start, self.dimension, block.start, dtype=bool)
                for end in (-_FAR, _FAR):
                    felt[block] |= ~np.isclose(self.scores(np.where(chosen, end, point)), score, rtol=1e-9, atol=0)
        return felt

    def gradient(self, point: Array) -> Array:
        slope = np.zeros(self.dimension)
        for block in blocks(self.dimension, 2 * self.dimension):
            steps = DIFFERENCE_STEP * np.eye(block.stop - block.start, self.dimension, block.start)
            ahead, behind = self.scores(np.concatenate([point + steps, point - steps])).reshape(2, -1)
            with np.errstate(invalid="ignore", over="ignore"):
                slope[block] = (ahead - behind) / (2 * DIFFERENCE_STEP)
        return slope if np.isfinite(slope).all() else np.zeros(self.dimension)


class _OfEvent(OptimalDensity):
    is_event = True
    model: Scored

    def __init__(self, model: Scored, slope_budget: int) -> None:
        super().__init__(model, slope_budget)
        self.level = model.level

    @property
    def has_pieces(self) -> bool:
        return self.model.may_hide_regions

    def payoffs(self, points: Array) -> Mask:
        return self._checked_scores(points) >= self.level

    def log_payoffs(self, scores: Array) -> Array:
        return np.zeros(len(scores))

    def _checked_scores(self, points: Array) -> Array:
        return self.model.checked_scores(points)

    def _scores_or_nan(self, points: Array) -> Array:
        return self.model.unchecked(points)


class OfPart(_OfEvent):
    """That of one part of a union. Its evaluations count for the `whole` as well."""

    def __init__(self, model: Scored, whole: OptimalDensity, log_floor: float) -> None:
        super().__init__(model, whole.first_slope_budget)
        self._whole, self.log_floor = whole, max(self.log_floor, log_floor)

    def scores(self, points: Array) -> Array:
        self._whole.work += len(points)
        return super().scores(points)


class Uncovered(_OfEvent):
    """That of the part of an event where a density, whose ln(g/φ) is `log_ratio`, is below exp(`ceiling`)."""

    def __init__(self, whole: OptimalDensity, log_ratio: Callable[[Array], Array], ceiling: float) -> None:
        assert isinstance(whole.model, Scored)
        super().__init__(whole.model, whole.first_slope_budget // 4)
        self._whole, self._log_ratio, self._ceiling = whole, log_ratio, ceiling

    def scores(self, points: Array) -> Array:
        scores = np.array(self._whole.scores(points))
        failed = np.flatnonzero(scores >= self.level)
        scores[failed[self._log_ratio(points[failed]) >= self._ceiling]] = -np.inf
        return scores

    def gradient(self, point: Array) -> Array:
        return self._whole.gradient(point)

    def inputs_felt(self, point: Array) -> Mask:
        return self._whole.inputs_felt(point)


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
        try:
            sizes = np.abs(self.model.unchecked(points))
        except (ArithmeticError, ValueError) as error:
            raise Undefined(error) from None
        return np.where(np.isinf(sizes), np.nan, sizes)


def unit(vector: Array) -> Array:
    """`vector` at length 1, unless it is 0."""
    length = math.hypot(*vector.tolist())
    return vector / length if length else vector
