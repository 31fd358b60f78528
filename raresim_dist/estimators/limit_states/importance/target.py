"""The density that importance sampling would like to draw from, and weighted samples of it.

It is proportional to payoff(z) φ(z), where φ is the standard normal density. The payoff is 1 in the failure region
of a limit state and 0 outside it; for an expectation it is the absolute value of the score.
"""

import functools
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from raresim_dist.estimators.limit_states.importance.mixing import Mask
from raresim_dist.jit import kernel
from raresim_dist.models.limit_states import Expectation, LimitState, blocks
from raresim_dist.models.scored import Scored
from raresim_dist.streams import Array
from raresim_dist.streams.elementary import exp

_STEP = 0.25  # of a difference quotient; wide, so as to see across kinks and small jumps


class Target:
    """The payoff is positive where `heights` is at least `level`. It counts evaluations in `work`."""

    def __init__(self, model: Scored | Expectation, slope_budget: int) -> None:
        self.model, self.dimension, self.is_event = model, model.dimension, isinstance(model, Scored)
        self.level = model.level if isinstance(model, Scored) else math.ulp(0)
        self.work, self._slope_budget = 0, slope_budget
        self._undefined: list[Array] | None = None

    def heights(self, points: Array) -> Array:
        self.work += len(points)
        model = self.model
        if self._undefined is not None and isinstance(model, LimitState | Expectation):
            heights = model.unchecked(points) if self.is_event else np.abs(model.unchecked(points))
            if np.count_nonzero(broken := np.isnan(heights) if self.is_event else ~np.isfinite(heights)):
                self._undefined.append(points[broken])
                heights[broken] = -np.inf
            return heights
        return model.scores(points) if isinstance(model, Scored) else np.abs(model.at_normals(points)[:, 0])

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
            self.heights(points[[np.square(points).sum(axis=1).argmin()]])

    def log_payoffs(self, heights: Array) -> Array:
        """At points whose payoff is positive."""
        return np.zeros(len(heights)) if self.is_event else np.log(heights)

    def slope(self, point: Array) -> Array:
        """The gradient of the height. It is 0 where there is none, and once the evaluations for gradients are spent."""
        slope = np.zeros(self.dimension)
        self._slope_budget -= 2 * self.dimension
        for block in blocks(self.dimension * (self._slope_budget >= 0), 2 * self.dimension):
            steps = _STEP * np.eye(block.stop - block.start, self.dimension, block.start)
            ahead, behind = self.heights(np.concatenate([point + steps, point - steps])).reshape(2, -1)
            with np.errstate(invalid="ignore", over="ignore"):
                slope[block] = (ahead - behind) / (2 * _STEP)
        return slope if np.isfinite(slope).all() else np.zeros(self.dimension)


@dataclass(frozen=True)
class Cloud:
    """Points with the logarithms of their weights and payoffs. `trust` is below 1 if they are not independent."""

    points: Array
    logs: Array
    log_payoffs: Array
    trust: float = 1.0

    @classmethod
    def even(cls, points: Array, trust: float = 1.0) -> "Cloud":
        return cls(points, np.zeros(len(points)), np.zeros(len(points)), trust)

    def __len__(self) -> int:
        return len(self.logs)

    def __getitem__(self, mask: Mask) -> "Cloud":
        if mask.all():
            return self
        return Cloud(self.points.compress(mask, axis=0), self.logs[mask], self.log_payoffs[mask], self.trust)

    def joined(self, points: Array, share: float) -> "Cloud":
        """With failure points of equal weight that take this `share` of the same total."""
        if not len(points):
            return self
        added = np.full(len(points), self.log_total + math.log(share / len(points)))
        logs = np.concatenate([self.logs + math.log1p(-share), added])
        log_payoffs = np.concatenate([self.log_payoffs, np.zeros(len(points))])
        return Cloud(np.concatenate([self.points, points]), logs, log_payoffs, self.trust)

    @property
    def log_total(self) -> float:
        return self._summary[1]

    @property
    def effective_size(self) -> float:
        return self._summary[2] if len(self) else 0.0

    def weights(self) -> tuple[Array, float]:
        """Weights to fit with, and the number of independent points that they are worth.

        Where a few points hold all the weight, the weights are raised to a power below 1. The fit then moves
        towards those points, and does not collapse on them.
        """
        cloud = self
        while cloud.effective_size < min(len(self) / 8, 30):
            cloud = Cloud(self.points, 0.7 * cloud.logs, self.log_payoffs)
        return cloud._summary[0], max(cloud.effective_size * self.trust, 1.0)

    @functools.cached_property
    def _summary(self) -> tuple[Array, float, float]:
        return _normalised(self.logs, self.logs.max())


@kernel
def _normalised(logs: Array, largest: float) -> tuple[Array, float, float]:
    """The weights as shares of their total, the logarithm of that total, and their effective number."""
    shares, total, squares = np.empty(logs.size), 0.0, 0.0
    for i in range(logs.size):
        shares[i] = exp(logs[i] - largest)
    for share in shares:
        total, squares = total + share, squares + share * share
    for i in range(logs.size):
        shares[i] /= total
    return shares, largest + math.log(total), total * total / squares


def unit(vector: Array) -> Array:
    """`vector` at length 1, unless it is 0."""
    length = math.hypot(*vector.tolist())
    return vector / length if length else vector
