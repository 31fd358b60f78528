"""Whether two estimates, or an estimate and a known value, are further apart than chance allows.

Each estimate is widened to a margin below it and one above, at a level that allows for the number of comparisons
(Bonferroni). Two disagree if their gap exceeds the hypotenuse of the margins that face each other. Nothing is
squared, so this holds at 1e-300. Only the standard library is used, since `raresim status` must start at once.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import NormalDist

FALSE_ALARM = 0.001  # the chance of any flag in a whole sweep of sound estimates; a judgement, so that one is believed
ROUNDING = 1e-8  # exact values come from solvers and quadrature, which keep about half of a double's digits


def normal_quantile(tail: float) -> float:
    """The point with a chance of `tail` above it."""
    return -NormalDist().inv_cdf(tail)


def student_quantile(tail: float, freedom: float) -> float:
    """By Wallace's approximation: within 0.1% from 10 degrees of freedom on at the 95% level, too large below."""
    z = normal_quantile(tail) * (8 * freedom + 3) / (8 * freedom + 1)
    return math.sqrt(freedom * math.expm1(min(z * z / freedom, 700)))


def count_margins(count: float, tail: float) -> tuple[float, float]:
    """How far below and above a Poisson count its mean may lie, by Byar's approximation to the exact limits."""
    if count == 0:
        return 0.0, -math.log(tail)
    z = normal_quantile(tail)
    low = count * max(1 - 1 / (9 * count) - z / (3 * math.sqrt(count)), 0.0) ** 3
    high = (count + 1) * (1 - 1 / (9 * (count + 1)) + z / (3 * math.sqrt(count + 1))) ** 3
    return count - low, high - count


@dataclass(frozen=True)
class ErrorBar:
    """The truth lies between `value` − `below` and `value` + `above`."""

    value: float
    below: float = 0.0
    above: float = 0.0

    @classmethod
    def of_hits(cls, hits: int, trials: int, tail: float) -> "ErrorBar":
        """Of a probability, from the count of hits or of misses, whichever are fewer."""
        below, above = count_margins(hits, tail) if 2 * hits <= trials else count_margins(trials - hits, tail)[::-1]
        shrink = math.sqrt(1 - min(hits, trials - hits) / trials) if min(hits, trials - hits) > 100 else 1.0
        return cls(hits / trials, below * shrink / trials, above * shrink / trials)

    @classmethod
    def of_mean(cls, mean: float, error: float, samples: int, tail: float, signed: bool) -> "ErrorBar":
        """A mean of non-negative weights that fell low has too small an error, as a count has; so it gets more room."""
        margin = error * student_quantile(tail, max(samples - 1, 1))
        if signed or not 1e-6 * mean < error <= mean:
            return cls(mean, margin, margin)
        count = (mean / error) ** 2
        return cls(mean, margin, max(margin, mean * (count_margins(count, tail)[1] / count)))

    def exceeds(self, other: "ErrorBar") -> bool:
        rounding = ROUNDING * max(abs(self.value), abs(other.value)) + 4 * math.ulp(0.0)
        return self.value - other.value > math.hypot(self.below, other.above) + rounding


def first_exceeding(bars: Sequence[ErrorBar], others: Sequence[ErrorBar]) -> list[int | None]:
    """For each of `bars`, the place of one of `others` that exceeds it. Bars that all agree cost only a sort."""
    # A hypotenuse is at least the sum of its legs over √2, so only those whose floor is above the ceiling can.
    floors = sorted(((other.value - other.below / math.sqrt(2), place) for place, other in enumerate(others)))[::-1]

    def exceeding(bar: ErrorBar) -> int | None:
        ceiling = bar.value + bar.above / math.sqrt(2) + ROUNDING * abs(bar.value)
        for floor, place in floors:
            if floor <= ceiling:
                break
            if others[place].exceeds(bar):
                return place
        return None

    return [exceeding(bar) for bar in bars]


def first_exceeded(bars: Sequence[ErrorBar], others: Sequence[ErrorBar]) -> list[int | None]:
    """For each of `bars`, the place of one of `others` that it exceeds."""
    mirrored = ([ErrorBar(-bar.value, bar.above, bar.below) for bar in side] for side in (bars, others))
    return first_exceeding(*mirrored)
