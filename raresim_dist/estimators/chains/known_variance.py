"""The variance of a replication, where a little linear algebra gives it.

A sample that has not met its rare large values has a small variance, and nothing in it shows that. Where the chain is
small enough to work the true variance out, the standard error is not allowed to fall below it. The mean is worked
out on the way, so such a plan is `solved`.
"""

import math
from dataclasses import dataclass

from raresim_dist import meter
from raresim_dist.models.chains.elimination import eliminate
from raresim_dist.models.chains.horizons import Transient
from raresim_dist.statistics.reading import Reading
from raresim_dist.streams import Array

MOST_WORK = 5 * 10**7  # multiplications, for one moment; a judgement, about a tenth of a second
_ROUNDING = 1e-12  # a relative variance below it is the rounding of two logarithms


@dataclass(frozen=True)
class KnownMoments:
    """The logarithms of the mean of a replication and of the mean of its square, and the work of finding them."""

    log_first: float
    log_second: float
    work: float

    @classmethod
    def in_units(cls, unit: float, first: float, second: float, work: float) -> "KnownMoments | None":
        """From the moments of a replication over `unit`; None if they have left the range of doubles."""
        if not (first > 0 and 0 < second < math.inf):
            return None
        return cls(math.log(first) + math.log(unit), math.log(second) + 2 * math.log(unit), work)

    @property
    def relative_variance(self) -> float:
        variance = math.expm1(min(self.log_second - 2 * self.log_first, 690))
        return variance if variance > _ROUNDING else 0.0

    def reading(self) -> Reading:
        variance = self.relative_variance
        unseen = [(0.0, math.exp(self.log_first)), (variance, 0.0)] if variance > 1 else []
        return Reading(least_variance=variance, exact_variance=True, unseen=unseen, zero_variance=variance == 0)

    def extra(self) -> dict[str, float | None]:
        """`variance_ratio` is the variance of a crude replication over this one's."""
        crude = math.expm1(min(-self.log_first, 690))
        ratio = crude / self.relative_variance if self.relative_variance else math.inf
        return {"relative_variance": self.relative_variance, "variance_ratio": ratio if ratio < 1e290 else None}


def moments_of_sum(chain: Transient, gains: Array) -> KnownMoments | None:
    """Of Z = Σ gains(X_k) along a path. With Z' the sum from the next state on, E Z² = g² + 2 g E Z' + E Z'²."""
    factors = eliminate(chain.moves, chain.hits + chain.misses, most_work=MOST_WORK, price=1)
    if factors is None:
        return None
    meter.spend(2 * factors.work)  # a solve is booked like the factors
    unit = float(gains.max())
    means = factors.solve(gains := gains / unit)
    squares = factors.solve(gains * (gains + 2 * (chain.moves @ means)))
    return KnownMoments.in_units(unit, float(chain.law @ means), float(chain.law @ squares), 3 * factors.work)
