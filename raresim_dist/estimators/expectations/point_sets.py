"""What stratified, Latin hypercube and Sobol sampling share: a replication is the mean over one even set of points.

Each axis of the unit cube is cut into equal intervals. A method says in which interval each coordinate of each point
lies, and the coordinate is uniform inside that. Sets are independent, so their spread gives an honest interval.
"""

from abc import abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from raresim_dist import meter
from raresim_dist.errors import whole_number
from raresim_dist.estimators.base import Plan
from raresim_dist.estimators.static import StaticEstimator
from raresim_dist.models.integrand import Integrand
from raresim_dist.models.static import BLOCK_NUMBERS
from raresim_dist.statistics.sample import Sample
from raresim_dist.streams import Array, Rng
from raresim_dist.streams.lanes import NORM

_MOST_NUMBERS = 2**24  # in one set, which is 128 MB
# Judgements, which trade the gain of a large set against the time to a first interval.
_SECONDS_PER_SET = 0.02  # nominal; it makes sets smaller where the score is slow or the inputs are many
_FEWEST_POINTS = 8


@dataclass(frozen=True)
class PointSets(StaticEstimator):
    """`points` is the size of a set. If it is not given, it follows from the cost of the score."""

    points: int | None = None

    models = (Integrand,)
    shares_plans = True
    usual_points: ClassVar[int] = 1024

    def __post_init__(self) -> None:
        if self.points is not None:
            self._set(points=whole_number("points", self.points, least=2, most=_MOST_NUMBERS))

    @abstractmethod
    def cells(self, plan: Plan, rng: Rng, out: Array) -> None:
        """Fill out[set, point, axis] with the number of an interval."""

    def layout(self, points: int, dimension: int) -> tuple[int, Array]:
        """The size of a set, which is at most `points`, and the number of intervals on each axis."""
        return points, np.full(dimension, float(points))

    def objection(self, model: Integrand) -> str | None:
        if (self.points or 0) * model.dimension <= _MOST_NUMBERS:
            return None
        most = _MOST_NUMBERS // model.dimension
        return (
            f"estimator.points: {self.points:,} points of {model.dimension:,} inputs are too many; use at most {most:,}"
        )

    def seconds_per_point(self, model: Integrand) -> float:
        """The nominal cost of placing a point and scoring it."""
        return model.seconds_per_score + 8e-9 * model.dimension

    def prepare(self, model: Integrand, rng: Rng) -> Plan:
        cost = self.seconds_per_point(model)
        affordable = 2 ** int(np.log2(max(_SECONDS_PER_SET / cost, _FEWEST_POINTS)))
        points, intervals = self.layout(self.points or min(self.usual_points, affordable), model.dimension)
        data = {"points": points, "intervals": intervals}
        return Plan(data, extra={"points": points}, seconds_per_work=cost, work_per_sample=points)

    def sample(self, model: Integrand, plan: Plan, rng: Rng, n: int) -> Sample:
        points, means = plan["points"], np.empty(n)
        sets = max(BLOCK_NUMBERS // (points * model.dimension), 1)
        for start in range(0, n, sets):
            meter.check()
            uniforms = np.empty((min(sets, n - start), points, model.dimension))
            self.cells(plan, rng, uniforms)
            _jitter(rng, uniforms.reshape(-1))
            uniforms /= plan["intervals"]
            scores = model.values_at_uniforms(uniforms.reshape(-1, model.dimension))[:, 0]
            means[start : start + sets] = scores.reshape(-1, points).mean(axis=1)
        return Sample(means, n * points)


def _jitter(rng: Rng, cells: Array) -> None:
    """Add uniforms made of two outputs each, since one would cut the tails of the inputs at 2**−32."""
    for start in range(0, cells.size, BLOCK_NUMBERS):
        block = cells[start : start + BLOCK_NUMBERS]
        block += rng.random(block.size) + (rng.random(block.size) - 0.5) * NORM
