"""The difference between two estimates that used common random numbers.

Its variance is s₁² + s₂² − 2ρs₁s₂. The standard errors are the cells' own, from all their replications. The
correlation comes from the batches: batch b of one cell shares random numbers only with batch b of the other, so
the covariance is the sum of the products of their weighted residuals, whatever sizes the two cells stopped at.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from raresim_dist.statistics.agreement import normal_quantile, student_quantile

_FEWEST_BATCHES = 5


@dataclass(frozen=True)
class Batched:
    estimate: float
    error: float
    nonzero: int  # replications
    weights: Sequence[float]  # each batch's share of the samples
    residuals: Sequence[float]  # weight × (the batch's estimate − estimate) / estimate

    @property
    def batches(self) -> float:
        """As many equal batches would tell as much."""
        return 1 / (sum(weight * weight for weight in self.weights) or math.inf)

    @property
    def shared_error(self) -> float:
        """An error that the batches are far too quiet to explain, such as a bias, is not common to two cells."""
        return min(self.error, 2 * abs(self.estimate) * math.hypot(*self.residuals))


@dataclass(frozen=True)
class Difference:
    value: float
    error: float
    low: float
    high: float
    correlation: float | None  # None if the batches are too few to tell; the worst is then assumed


def difference(first: Batched, second: Batched, confidence: float) -> Difference:
    """`second` − `first`."""
    tail, batches = (1 - confidence) / 2, min(first.batches, second.batches)
    value, unit = second.estimate - first.estimate, max(first.error, second.error)
    if batches < _FEWEST_BATCHES or unit == 0:
        correlation, error, quantile = None, first.error + second.error, normal_quantile(tail)
    else:
        correlation, quantile = _correlation(first, second), student_quantile(tail, batches - 2)
        variance = (first.error / unit) ** 2 + (second.error / unit) ** 2
        variance -= 2 * correlation * (first.shared_error / unit) * (second.shared_error / unit)
        # Replications in which the two differ may be too rare to have been seen; allow for a few.
        unseen = 2 * max(side.error / unit / math.sqrt(max(side.nonzero, 1)) for side in (first, second))
        error = unit * math.sqrt(max(variance, 0.0) + unseen**2)
    return Difference(value, error, value - quantile * error, value + quantile * error, correlation)


def _correlation(first: Batched, second: Batched) -> float:
    norms = math.hypot(*first.residuals) * math.hypot(*second.residuals)
    product = math.fsum(a * b for a, b in zip(first.residuals, second.residuals, strict=True))
    sign = math.copysign(1, first.estimate) * math.copysign(1, second.estimate)
    return max(-1.0, min(sign * product / norms, 1.0)) if norms else 0.0
