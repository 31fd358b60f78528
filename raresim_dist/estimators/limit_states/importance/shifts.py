"""A family for events that any few large inputs cause, as in sums with heavy tails and long series systems."""

from dataclasses import dataclass

import numpy as np

from raresim_dist import meter
from raresim_dist.estimators.limit_states.importance.mixing import Indices
from raresim_dist.estimators.limit_states.importance.weighted import WeightedSample
from raresim_dist.models.static import blocks
from raresim_dist.streams import Array, Rng

# Judgements, which trade a closer fit against time and against an input that is left without a chance.
_EM_STEPS = 3
_LEAST_BORROWED = 0.2


@dataclass(frozen=True)
class RandomShifts:
    """Input j is moved up by `size` with probability chances[0, j], and down with chances[1, j].

    It is a normal mixture with more components than could be listed.
    """

    size: float
    chances: Array

    def move(self, points: Array, rows: Indices, rng: Rng) -> None:
        depths, (up, either) = rng.standard_exponential((len(rows), points.shape[1])), -np.log(self.chances.cumsum(0))
        points[rows] += self.size * (2.0 * (depths > up) - (depths > either))

    def log_ratio(self, points: Array) -> Array:
        return np.concatenate([self.explain(points[block])[0].sum(axis=1) for block in blocks(*points.shape)])

    def seconds_per_point(self, dimension: int) -> float:
        return 2.5e-8 * dimension

    def explain(self, points: Array) -> tuple[Array, Array]:
        """For each entry of `points`, its term of ln(g/φ), and the probabilities that it was moved up and down."""
        exponents = np.multiply.outer([self.size, -self.size], points) - self.size**2 / 2
        largest = np.maximum(exponents.max(axis=0), 0)
        moved = self.chances[:, None] * np.exp(exponents - largest)
        total = moved.sum(axis=0) + (1 - self.chances.sum(axis=0)) * np.exp(-largest)
        return largest + np.log(total), moved / total


def fit_shifts(sample: WeightedSample) -> RandomShifts:
    """A few steps of the EM algorithm. Each input borrows from the average, so none is left without a chance."""
    weights, size = sample.weights()
    dimension = sample.points.shape[1]
    shifts = RandomShifts(float(weights @ np.abs(sample.points).max(axis=1)), np.full((2, dimension), 0.25 / dimension))
    for _ in range(_EM_STEPS):
        chances, distance = np.zeros((2, dimension)), 0.0
        for block in blocks(len(sample), dimension):
            meter.check()
            moved = shifts.explain(sample.points[block])[1]
            chances += weights[block] @ moved
            distance += weights[block] @ ((moved[0] - moved[1]) * sample.points[block]).sum(axis=1)
        borrowed = max(_LEAST_BORROWED, dimension / (dimension + size / 4))
        smooth = (1 - borrowed) * chances + borrowed * chances.mean(axis=1, keepdims=True)
        shifts = RandomShifts(float(distance / (chances.sum() + 1e-300)), 0.98 * smooth + 0.005 / dimension)
    return shifts
