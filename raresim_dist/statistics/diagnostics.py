"""Whether the standard error can be believed, and if not, why.

A rare-event sample that has not yet met its largest values has too small a mean and too small a variance at
once, so its interval is tight and wrong. These checks look for the signs of that.
"""

import math
from dataclasses import dataclass, replace

from raresim_dist.caveats import Caveat
from raresim_dist.statistics.formulas import names_in
from raresim_dist.statistics.intervals import estimate_of, main_result
from raresim_dist.statistics.moments import LARGEST_KEPT, Moments
from raresim_dist.statistics.reading import Reading
from raresim_dist.statistics.tally import Tally

FEWEST_HITS = 30
MOST_VARIANCE_OF_VARIANCE = 0.1
MOST_UNSEEN = 0.05  # of the estimate; the amount is itself a rough guess
EQUAL_WITHIN = 1e-12
LOST_PATHS = "lost_paths"  # a count of those that exploded, or for which a formula was not a number
_FEWEST_FOR_SHIFT = (
    128 * LARGEST_KEPT
)  # replications; with a quarter of them, one lognormal sample in three looked heavy
_FAR = 3  # standard errors
_UNMET = 3  # a value that n replications never took may still have the probability 3/n, at the 95% level


@dataclass(frozen=True)
class Doubt:
    """A reason to distrust the standard error. The true one may be up to `factor` times as large."""

    factor: float
    warning: Caveat


def variance_of_variance(moments: Moments) -> float | None:
    """The squared relative error of the sample variance: near 1 when one replication makes all of it."""
    return moments.m4 / moments.m2**2 - 1 / moments.count if moments.m2 > 1e-150 else None


def tail_index(moments: Moments, count: int = LARGEST_KEPT - 1, origin: float = 0.0) -> float | None:
    """Hill's estimate of α in P(a replication > origin + x) ~ x^−α, from the `count` largest.

    Below 2 there is no variance.
    """
    count = min(count, moments.nonzero // 5)
    if count < 10 or moments.largest[count] <= origin:
        return None
    threshold = moments.largest[count] - origin
    excess = sum(math.log((value - origin) / threshold) for value in moments.largest[:count])
    return (count - 1) / excess if excess > 1e-9 else None


def diagnostics_of(tally: Tally, reading: Reading) -> dict[str, float | None]:
    """`effective_samples` is (Σx)²/Σx², and `largest_share` is max |x| / |Σx|."""
    moments = noisiest_column(tally, reading)
    total = abs(moments.mean) * moments.count
    return {
        "nonzero": moments.nonzero,
        "effective_samples": total**2 / _squares(moments) if total else None,
        "largest_share": moments.largest[0] / total if total else None,
        "tail_index": tail_index(moments),
        "variance_of_variance": None if _all_equal(moments) else variance_of_variance(moments),
    }


def noisiest_column(tally: Tally, reading: Reading) -> Moments:
    """The one that puts the most variance into the estimate; or, in a formula, one that has had too few hits."""
    top, bottom = tally.values, tally.denominators
    if reading.formula and tally.samples:
        used = {name: tally.columns[name] for name in names_in(reading.formula) if name in tally.columns}
        rarest, result = min(used.values(), key=lambda one: one.nonzero, default=top), main_result(tally, reading)
        if result is None or rarest.nonzero < FEWEST_HITS:
            return rarest
        return used[max(used, key=lambda name: result.slopes[name] ** 2 * used[name].m2)]
    if bottom and top.nonzero and bottom.m2 * top.mean**2 >= top.m2 * bottom.mean**2:
        return bottom
    return top


def doubts_about(tally: Tally, reading: Reading) -> list[Doubt]:
    moments, estimate = noisiest_column(tally, reading), estimate_of(tally, reading)
    if moments.nonzero == 0:
        finding = f"none of {moments.count:,} replications reached the event"
        return [Doubt(math.inf, Caveat("no_hits", finding, cure="raise the budget or try another estimator"))]
    if moments.nonzero < FEWEST_HITS:
        if reading.binomial:
            finding = f"only {moments.nonzero} of {moments.count:,} replications reached the event"
            return [Doubt(math.inf, Caveat("few_hits", finding))]
        finding = f"the estimate rests on only {moments.nonzero} non-zero replications"
        return [Doubt(math.inf, Caveat("few_hits", finding, "the interval may be far too narrow", "raise the budget"))]

    doubts = []
    if lost := int(tally.counts.get(LOST_PATHS, 0)):
        finding = f"{lost:,} paths exploded or met a formula that is not a number, and ended there"
        cure = "check that the equation is defined and stays finite wherever a path can go"
        doubts.append(Doubt(1.0, Caveat("exploded", finding, "the estimate may be off", cure)))
    spread = variance_of_variance(moments)
    covered = reading.binomial or reading.exact_variance or _all_equal(moments) or _floored(tally, reading)
    if not covered and (index := _heavy_index(moments)):
        finding = f"the largest replications fall off like a power with index {index:.1f}"
        consequence = "the variance may be infinite and the estimate too low"
        doubts.append(Doubt(4.0, Caveat("heavy_tail", finding, consequence, "try another estimator, or a milder tilt")))
    if not covered and spread is not None and spread > MOST_VARIANCE_OF_VARIANCE:
        # With enough replications the doubt is bounded, or an estimator with no fourth moment could never stop.
        factor = 4.0 if moments.nonzero >= 1000 else math.inf
        finding, cure = "a few replications make most of the variance", "raise the budget or try another estimator"
        doubts.append(Doubt(factor, Caveat("uneven_variance", finding, "the interval may be too narrow", cure)))
    unseen, mean = reading.unseen_after(moments.count), abs(estimate.plain(estimate.mean) or 0.0)
    if unseen > MOST_UNSEEN * mean and unseen > (estimate.plain(estimate.error) or 0.0) / 2:
        finding = f"replications too rare to have been seen yet would add about {unseen:.1e}"
        doubts.append(Doubt(2.0, Caveat("unseen", finding, "the estimate may be low", "raise the budget")))
    if mean + _FAR * (estimate.plain(estimate.error) or 0.0) < reading.at_least:
        finding = f"another estimator's pilot shows that the answer is at least {reading.at_least:.2g}"
        doubts.append(Doubt(1.0, Caveat("too_low", finding, "this estimate is too low", "try another estimator")))
    return doubts


def believed_error(tally: Tally, reading: Reading) -> float:
    """The relative error to stop on: the measured one, raised for every doubt."""
    relative_error, factor = estimate_of(tally, reading).relative_error, _doubt_factor(tally, reading)
    if relative_error is None or math.isinf(factor):
        return math.inf
    return max(relative_error * factor, _unmet_share(tally, reading))


def believed_absolute_error(tally: Tally, reading: Reading) -> float:
    """The same in the estimate's own units. Hits and misses have an error that can be believed however few hit."""
    estimate, factor = estimate_of(tally, reading), _doubt_factor(tally, reading)
    if reading.binomial and tally.samples and math.isinf(factor):
        return (math.sqrt(tally.values.nonzero) + _UNMET + tally.truncated) / tally.samples
    if estimate.mean is None or estimate.error is None or math.isinf(factor):
        return math.inf
    error = max(estimate.error * factor, abs(estimate.mean) * _unmet_share(tally, reading))
    return math.ldexp(error, min(estimate.exponent, 1000))


def _doubt_factor(tally: Tally, reading: Reading) -> float:
    return max((doubt.factor for doubt in doubts_about(tally, reading)), default=1.0)


def _unmet_share(tally: Tally, reading: Reading) -> float:
    """Where all replications are equal, the chance that another value may still have."""
    if reading.zero_variance or reading.steps or not _all_equal(noisiest_column(tally, reading)):
        return 0.0
    return _UNMET / tally.samples


def _squares(moments: Moments) -> float:
    return moments.m2 + moments.count * moments.mean**2


def _heavy_index(moments: Moments) -> float | None:
    """That of a power tail with no variance, if one shows among the few largest as among the many.

    They then make most of the variance. A tail that sits on a constant hides from Hill's estimate, so it is also
    measured from the mean, where the largest are few enough to lie well above that.
    """
    if moments.negative:
        return None
    for origin in (0.0, moments.mean) if moments.count >= _FEWEST_FOR_SHIFT else (0.0,):
        many, few = tail_index(moments, origin=origin), tail_index(moments, LARGEST_KEPT // 4, origin)
        squares = sum((value - origin) ** 2 for value in moments.largest)
        if many and few and many < 2 and few < 2.5 and squares > moments.m2 / 2:
            return many
    return None


def _floored(tally: Tally, reading: Reading) -> bool:
    """Whether the standard error comes from what the estimator knows, with a margin over what the sample shows."""
    measured, known = (
        estimate_of(tally, Reading(formula=reading.formula)).error,
        estimate_of(tally, replace(reading, bias=0.0, bias_output=None)).error,
    )
    return (known or 0.0) > 1.5 * (measured or 0.0)


def _all_equal(moments: Moments) -> bool:
    return moments.m2 <= moments.count * (EQUAL_WITHIN * moments.mean) ** 2
