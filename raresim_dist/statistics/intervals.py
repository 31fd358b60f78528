"""From a tally to an estimate, its standard error and its confidence interval."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from scipy import special

from raresim_dist.statistics.tally import Tally


@dataclass(frozen=True)
class Reading:
    """What an estimator knows about its replications that their moments cannot show."""

    binomial: bool = False
    """Each replication is 0 or 1, so the interval can be exact."""
    hit_bounds: Sequence[Sequence[float]] = ()
    """Pairs (a, b) such that the quantity is at most a × P(a replication is not 0) + b. They bound it after no hits."""
    bias: float = 0.0
    """The likely size of an error, relative to the estimate, that more replications do not remove."""
    unseen: Sequence[Sequence[float]] = ()
    """Ascending pairs (n, s): a run of n replications has probably missed rare ones that add s to the mean.
    The standard error allows for that."""
    least_variance: float = 0.0
    """The relative variance of a replication is known to be at least this, whatever the sample shows."""
    exact_variance: bool = False
    """`least_variance` is the variance itself, so the look of the sample's tail is no cause for doubt."""
    leverage: float = 0.0
    """A replication may be off by this many times the mean. n of them can all miss one whose chance is 1/n, so the
    relative error is at least leverage/n."""
    zero_variance: bool = False
    """Theory says that all replications are equal, so finding them equal is no cause for doubt."""

    def unseen_after(self, samples: int) -> float:
        return next((amount for count, amount in reversed(self.unseen) if count <= samples), 0.0)


@dataclass(frozen=True)
class Estimate:
    """`mean` and `error` are in units of 2**exponent; None stands for undefined."""

    mean: float | None
    error: float | None = None
    exponent: int = 0

    @property
    def relative_error(self) -> float | None:
        return self.error / abs(self.mean) if self.mean and self.error is not None else None

    def plain(self, scaled: float | None) -> float | None:
        """A number in these units as a double, or None if a double cannot hold it."""
        if not scaled:
            return scaled
        return math.ldexp(scaled, self.exponent) if -1060 < math.frexp(scaled)[1] + self.exponent <= 1024 else None


def estimate_of(tally: Tally, reading: Reading) -> Estimate:
    """The mean or, with denominators, the ratio of means and its error by the delta method."""
    top, bottom, n = tally.values, tally.denominators, tally.samples
    if n == 0 or (bottom and bottom.mean == 0):
        return Estimate(None)
    if top.nonzero == 0:
        return Estimate(0.0)
    mean, squares, exponent = top.mean, top.m2, top.exponent
    if bottom:
        mean, exponent = top.mean / bottom.mean, top.exponent - bottom.exponent
        squares = max(top.m2 - 2 * mean * tally.cross + mean * mean * bottom.m2, 0.0) / bottom.mean**2
    if n == 1:
        return Estimate(mean, None, exponent)
    least = abs(mean) * max(math.sqrt(reading.least_variance / n), reading.leverage / n)
    unseen = reading.unseen_after(n) * 2.0 ** min(-exponent, 1000)
    sampling = max(math.sqrt(squares / (n - 1) / n), least)
    return Estimate(mean, math.hypot(sampling, reading.bias * mean, unseen), exponent)


def binomial_interval(hits: int, trials: int, confidence: float) -> tuple[float, float]:
    """Clopper and Pearson's exact interval."""
    tail = (1 - confidence) / 2
    low = special.betaincinv(hits, trials - hits + 1, tail) if hits else 0.0
    high = special.betainccinv(hits + 1, trials - hits, tail) if hits < trials else 1.0
    return float(low), float(high)


def interval_of(tally: Tally, reading: Reading, confidence: float) -> tuple[float | None, float | None]:
    """The exact interval for hits and misses, and Student's otherwise. Weighted replications with no hit have none."""
    n, hits, estimate = tally.samples, tally.values.nonzero, estimate_of(tally, reading)
    if n and reading.binomial:  # a path that was cut short might have gone either way
        most = min(hits + tally.truncated, n)
        return binomial_interval(hits, n, confidence)[0], binomial_interval(most, n, confidence)[1]
    if n and not hits and reading.hit_bounds:
        chance = binomial_interval(min(tally.truncated, n), n, confidence)[1]
        return 0.0, min(a * chance + b for a, b in reading.hit_bounds)
    if estimate.mean is None or estimate.error is None:
        return None, None
    half = float(special.stdtrit(n - 1, (1 + confidence) / 2)) * estimate.error
    low = estimate.mean - half
    signed = tally.values.negative or (tally.denominators and tally.denominators.negative)
    return estimate.plain(low if signed else max(low, 0.0)), estimate.plain(estimate.mean + half)
