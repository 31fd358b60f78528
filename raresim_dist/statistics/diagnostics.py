"""Whether the standard error can be believed, and if not, why.

A rare-event sample that has not yet met its largest values has too small a mean and too small a variance at
once, so its interval is tight and wrong. These checks look for the signs of that.
"""

import math
from dataclasses import dataclass

from raresim_dist.statistics.intervals import Reading, estimate_of
from raresim_dist.statistics.moments import Moments
from raresim_dist.statistics.tally import Tally

FEWEST_HITS = 30
MOST_VARIANCE_OF_VARIANCE = 0.1
EQUAL_WITHIN = 1e-12


@dataclass(frozen=True)
class Doubt:
    """A reason to distrust the standard error. The true one may be up to `factor` times as large."""

    factor: float
    warning: str


def variance_of_variance(moments: Moments) -> float | None:
    """The squared relative error of the sample variance: near 1 when one replication makes all of it."""
    return moments.m4 / moments.m2**2 - 1 / moments.count if moments.m2 > 1e-150 else None


def noisier_part(tally: Tally) -> Moments:
    """The values or, in a ratio, whichever of its two parts has the greater relative variance."""
    top, bottom = tally.values, tally.denominators
    if bottom and top.nonzero and bottom.m2 * top.mean**2 >= top.m2 * bottom.mean**2:
        return bottom
    return top


def doubts_about(tally: Tally, reading: Reading) -> list[Doubt]:
    moments, estimate = noisier_part(tally), estimate_of(tally, reading)
    if moments.nonzero == 0:
        cure = "raise the budget or try another estimator"
        return [Doubt(math.inf, f"none of {moments.count:,} replications reached the event; {cure}")]
    if moments.nonzero < FEWEST_HITS:
        if reading.binomial:
            return [Doubt(math.inf, f"only {moments.nonzero} of {moments.count:,} replications reached the event")]
        cure = "the interval may be far too narrow; raise the budget"
        return [Doubt(math.inf, f"the estimate rests on only {moments.nonzero} non-zero replications, so {cure}")]
    doubts = []
    spread = variance_of_variance(moments)
    if spread is not None and not _all_equal(moments) and spread > MOST_VARIANCE_OF_VARIANCE and not reading.binomial:
        # With enough replications the doubt is bounded, or an estimator with no fourth moment could never stop.
        factor = 4.0 if moments.nonzero >= 1000 else math.inf
        cure = "the interval may be too narrow; raise the budget or try another estimator"
        doubts.append(Doubt(factor, f"a few replications make most of the variance, so {cure}"))
    unseen = next((amount for count, amount in reversed(reading.unseen) if count <= moments.count), 0.0)
    if (error := estimate.plain(estimate.error)) and unseen > error / 2:
        cause = f"replications too rare to have been seen yet would add about {unseen:.1e}"
        doubts.append(Doubt(2 * unseen / error, f"{cause}, so the estimate may be low; raise the budget"))
    return doubts


def believed_error(tally: Tally, reading: Reading) -> float:
    """The relative error to stop on: the measured one, raised for every doubt."""
    relative_error = estimate_of(tally, reading).relative_error
    factor = max((doubt.factor for doubt in doubts_about(tally, reading)), default=1.0)
    if relative_error is None or math.isinf(factor):
        return math.inf
    # A value that n replications never took may still have probability 3/n.
    return max(relative_error * factor, 0.0 if reading.zero_variance else 3 / tally.samples * _is_flat(tally))


def _all_equal(moments: Moments) -> bool:
    return moments.m2 <= moments.count * (EQUAL_WITHIN * moments.mean) ** 2


def _is_flat(tally: Tally) -> bool:
    return _all_equal(noisier_part(tally))
