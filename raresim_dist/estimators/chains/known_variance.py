"""The variance of a replication, where a little linear algebra gives it.

A sample that has not met its rare large values has a small variance, and nothing in it shows that. Where the chain is
small enough to work the true variance out, the standard error is not allowed to fall below it.
"""

import math
from dataclasses import dataclass

from raresim_dist.statistics.intervals import Reading

MOST_WORK = 5 * 10**7  # multiplications, for one moment
_ROUNDING = 1e-12


@dataclass(frozen=True)
class KnownMoments:
    """The logarithms of the mean of a replication and of the mean of its square, and the work of finding them."""

    log_first: float
    log_second: float
    work: float

    @property
    def relative_variance(self) -> float:
        variance = math.expm1(min(self.log_second - 2 * self.log_first, 690))
        return variance if variance > _ROUNDING else 0.0

    def reading(self) -> Reading:
        variance = self.relative_variance
        unseen = [(0.0, math.exp(self.log_first)), (variance, 0.0)] if variance > 1 else []
        return Reading(least_variance=variance, unseen=unseen, zero_variance=variance == 0)

    def extra(self) -> dict[str, float | None]:
        """`variance_ratio` is the variance of a crude replication over this one's."""
        crude = math.expm1(min(-self.log_first, 690))
        ratio = crude / self.relative_variance if self.relative_variance else math.inf
        return {"relative_variance": self.relative_variance, "variance_ratio": ratio if ratio < 1e290 else None}
