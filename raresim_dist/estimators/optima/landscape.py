"""What one search sees of a problem: a cost to make small, and how much room each limit leaves."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtri

from raresim_dist import meter
from raresim_dist.errors import InputError
from raresim_dist.estimators.optima.responses import response_to
from raresim_dist.models.optima.optimum import Asked, Optimum
from raresim_dist.streams import Array, Rng
from raresim_dist.usercode.expressions import Program

_CHANCES = (1e-300, 1 - 1e-12)  # that a logarithm or a normal quantile is taken of
_NO_ROOM = -10.0  # the slack of a limit that could not be estimated
_MARGIN = 2.0  # standard errors, by which a search keeps within a limit


class Landscape:
    """It keeps the `best` feasible point, its `least` cost, the `work` so far, and `progress` as pairs of those two.

    Questions are answered on fixed random numbers, so costs can be compared. The cost of a probability is its
    logarithm.
    """

    def __init__(self, model: Optimum, rng: Rng) -> None:
        self.model, self.space, self._rng = model, model.space, rng
        self._objective = response_to(model.goal) if isinstance(model.goal, Asked) else None
        self._limits = [response_to(limit.asked, limit.at_most) for limit in model.limits]
        self._is_logged = isinstance(model.goal, Asked) and model.goal.question.is_probability
        self.work, self.evaluations, self.progress = 0.0, 0, list[tuple[float, float]]()
        self.best: Array | None = None
        self.renew()

    @property
    def is_noisy(self) -> bool:
        return self._objective is not None

    @property
    def seconds(self) -> float:
        """The nominal cost of one point."""
        return self.model.seconds_of_formulas + sum(part.seconds for part in (self._objective, *self._limits) if part)

    @property
    def refusal(self) -> str:
        return next((part.refusal for part in (self._objective, *self._limits) if part and part.refusal), "")

    def renew(self, effort: float = 1.0, margin: float = _MARGIN) -> None:
        """Go on with other random numbers, and `effort` times as many. Earlier costs no longer compare."""
        self._stream, self._effort, self._margin, self.least = self._rng.child(), effort, margin, math.inf

    def costs(self, points: Array) -> Array:
        """A point that breaks a constraint costs infinitely much."""
        costs, slacks = self.judged(points, skips=True)
        return np.where((slacks >= 0).all(axis=1), costs, math.inf)

    def judged(self, points: Array, skips: bool = False) -> tuple[Array, Array]:
        """Costs that heed only the conditions, and a column of slacks for each limit, which holds where that is ≥ 0."""
        self.evaluations += len(points)
        costs, slacks = np.full(len(points), math.inf), np.full((len(points), len(self._limits)), _NO_ROOM)
        allowed = self._allowed(points)
        if allowed.any():
            costs[allowed] = self.objective(points[allowed])[0]
        for column in range(len(self._limits)):
            slacks[allowed, column] = self._slacks(column, points[allowed])
            allowed = allowed & (slacks[:, column] >= 0) if skips else allowed
        feasible = np.where((slacks >= 0).all(axis=1), costs, math.inf)
        if feasible[row := int(feasible.argmin())] < self.least:
            self.best, self.least = points[row].copy(), float(feasible[row])
            self.progress.append((self.work, self.least))
        return costs, slacks

    def objective(self, points: Array) -> tuple[Array, Array]:
        """As costs, with their standard errors."""
        if isinstance(self.model.goal, Program):
            values, errors = self._evaluated(self.model.goal, points)[:, 0], np.zeros(len(points))
            if (broken := np.isnan(values) | (self.model.sign * values == -math.inf)).any():
                row, cure = broken.argmax(), "make it a number there, or leave such points out with subject_to"
                raise InputError("model.objective", f"is {values[row]} at {self.space.named(points[row])}; {cure}")
            return self.model.sign * values, errors
        assert self._objective
        values, errors, work = self._objective(points, self._stream, self._effort)
        self.work += work
        if self._is_logged:
            values = np.maximum(values, _CHANCES[0])
            values, errors = np.log(values), errors / values
        return np.where(np.isnan(values), math.inf, self.model.sign * values), errors

    def value_of(self, cost: float) -> float:
        return math.exp(self.model.sign * cost) if self._is_logged else self.model.sign * cost + 0.0

    def _allowed(self, points: Array) -> NDArray[np.bool_]:
        if self.model.conditions is None:
            return np.ones(len(points), bool)
        values = self._evaluated(self.model.conditions, points)
        if (broken := ((values != 0) & (values != 1)).any(axis=1)).any():
            found = f"gave {values[broken.argmax()].tolist()} at {self.space.named(points[broken.argmax()])}"
            raise InputError("model.subject_to", f"{found}; a condition must be true or false, as x + y <= 3 is")
        return values.min(axis=1) == 1

    def _evaluated(self, program: Program, points: Array) -> Array:
        meter.spend(len(points))
        self.work += len(points)
        return program(points)

    def _slacks(self, column: int, points: Array) -> Array:
        """For a probability they are in the reliability index, which is often nearly linear in the design."""
        limit = self.model.limits[column]
        means, errors, work = self._limits[column](points, self._stream, self._effort)
        self.work += work
        upper = means + self._margin * errors
        if limit.asked.question.is_probability:
            slacks = ndtri(limit.at_most) - ndtri(np.clip(upper, *_CHANCES))
        else:
            slacks = (limit.at_most - upper) / (abs(limit.at_most) or 1.0)
        return np.nan_to_num(slacks, nan=_NO_ROOM)
