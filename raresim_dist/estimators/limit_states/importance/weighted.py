"""Weighted samples of the optimal density, which the families are fitted to."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from raresim_dist.estimators.limit_states.importance.mixing import Mask
from raresim_dist.jit import kernel
from raresim_dist.streams import Array
from raresim_dist.streams.elementary import exp

# Judgements, which trade the bias of tempered weights against the collapse of a fit.
_ENOUGH = 30  # effective points
_TEMPERING = 0.7  # the power to which the weights are raised, until there are enough


@dataclass(frozen=True)
class WeightedSample:
    """Points with the logarithms of their weights and payoffs.

    `independence` is what one of them is worth in independent points.
    """

    points: Array
    logs: Array
    log_payoffs: Array
    independence: float = 1.0

    @classmethod
    def even(cls, points: Array, independence: float = 1.0) -> "WeightedSample":
        return cls(points, np.zeros(len(points)), np.zeros(len(points)), independence)

    def __len__(self) -> int:
        return len(self.logs)

    def __getitem__(self, mask: Mask) -> "WeightedSample":
        if mask.all():
            return self
        return WeightedSample(
            self.points.compress(mask, axis=0), self.logs[mask], self.log_payoffs[mask], self.independence
        )

    def joined(self, points: Array, share: float) -> "WeightedSample":
        """With failure points of equal weight that take this `share` of the same total."""
        if not len(points):
            return self
        added = np.full(len(points), self.log_total + math.log(share / len(points)))
        logs = np.concatenate([self.logs + math.log1p(-share), added])
        log_payoffs = np.concatenate([self.log_payoffs, np.zeros(len(points))])
        return WeightedSample(np.concatenate([self.points, points]), logs, log_payoffs, self.independence)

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
        sample = self
        while sample.effective_size < min(len(self) / 8, _ENOUGH):
            sample = WeightedSample(self.points, _TEMPERING * sample.logs, self.log_payoffs)
        return sample._summary[0], max(sample.effective_size * self.independence, 1.0)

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
