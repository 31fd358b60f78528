"""From a tally to an estimate, its standard error and its confidence interval.

Every result is a smooth function of the means of a tally's columns: one mean, a ratio of two, or a formula. To first
order it moves as a weighted sum of them, and its variance follows from their covariance. That is the delta method;
Kroese, Taimre and Botev, "Handbook of Monte Carlo Methods", chapter 8.
"""

import decimal
import math
from collections.abc import Mapping
from dataclasses import dataclass

from scipy import special

from raresim_dist.statistics import formulas, steps
from raresim_dist.statistics.reading import Reading
from raresim_dist.statistics.sample import DENOMINATORS, VALUES
from raresim_dist.statistics.tally import Tally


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


@dataclass(frozen=True)
class Linearisation:
    """A result to first order, in units of 2**exponent: it moves by Σ slope × (the move of a mean) / divisor."""

    value: float
    exponent: int
    slopes: Mapping[str, float]
    divisor: float = 1.0
    is_signed: bool = False

    def products(self, other: "Linearisation", tally: Tally) -> float:
        """As `Tally.products`, for two results."""
        total = 0.0
        for first, a in self.slopes.items():
            total += sum(a * b * tally.products(first, second) for second, b in other.slopes.items())
        return total / (self.divisor * other.divisor)

    def squares(self, tally: Tally) -> float:
        names, total = list(self.slopes), 0.0
        for place, (name, slope) in enumerate(self.slopes.items()):
            for earlier in names[:place]:
                total += 2 * slope * self.slopes[earlier] * tally.products(earlier, name)
            total += slope * slope * tally.products(name, name)
        return max(total, 0.0) / self.divisor**2


def main_result(tally: Tally, reading: Reading) -> Linearisation | None:
    """None where it is undefined."""
    if tally.samples == 0:
        return None
    if reading.formula:
        return _of_formula(tally, reading.formula)
    top, bottom = tally.values, tally.denominators
    if bottom is None:
        return _of_column(tally, VALUES)
    if bottom.mean == 0:
        return None
    ratio, is_signed = top.mean / bottom.mean, bool(top.negative or bottom.negative)
    slopes = {VALUES: 1.0, DENOMINATORS: -ratio}
    return Linearisation(ratio, top.exponent - bottom.exponent, slopes, bottom.mean, is_signed)


def other_results(tally: Tally, reading: Reading) -> dict[str, Linearisation | None]:
    """The mean of each output, and then each further formula."""
    unnamed = {VALUES, DENOMINATORS, *reading.hidden}
    means = {name: _of_column(tally, name) for name in tally.columns if name not in unnamed}
    return means | {name: _of_formula(tally, formula) for name, formula in reading.outputs.items()}


def _of_column(tally: Tally, name: str) -> Linearisation:
    moments = tally.columns[name]
    return Linearisation(moments.mean, moments.exponent, {name: 1.0}, is_signed=bool(moments.negative))


def _of_formula(tally: Tally, formula: str) -> Linearisation | None:
    means = {}
    for name in formulas.names_in(formula):
        if name not in tally.columns:
            raise ValueError(f"the formula {formula!r} uses {name}, but the sample has only {', '.join(tally.columns)}")
        means[name] = tally.columns[name].mean, tally.columns[name].exponent
    if (found := formulas.linearised(formula, means)) is None:
        return None
    value = found[0]
    slopes = {name: slope if tally.columns[name].nonzero else 0 * slope for name, slope in found[1].items()}
    with decimal.localcontext(formulas.CONTEXT):
        largest = max(abs(number) for number in (value, *slopes.values()))
        exponent = round(largest.adjusted() * math.log2(10)) if largest else 0
        unit = decimal.Decimal(2) ** exponent
        scaled = {name: float(slope / unit) for name, slope in slopes.items()}
        return Linearisation(float(value / unit), exponent, scaled, is_signed=True)


def estimate_of(tally: Tally, reading: Reading) -> Estimate:
    if reading.steps and tally.samples:
        return Estimate(*steps.estimate(reading.steps, _chances(tally, reading)))
    return estimate_from(main_result(tally, reading), tally, reading)


def estimate_from(result: Linearisation | None, tally: Tally, reading: Reading) -> Estimate:
    """The standard error allows for what `reading` knows. With no hits there is none."""
    if result is None:
        return Estimate(None)
    mean, exponent, n = result.value, result.exponent, tally.samples
    if not any(slope and tally.columns[name].nonzero for name, slope in result.slopes.items()):
        return Estimate(mean, None, exponent) if mean else Estimate(0.0)
    if n == 1:
        return Estimate(mean, None, exponent)
    least = abs(mean) * max(math.sqrt(reading.least_variance / n), reading.leverage / n)
    unseen = reading.unseen_after(n) * 2.0 ** min(-exponent, 1000)
    sampling = max(math.sqrt(result.squares(tally) / (n - 1) / n), least)
    return Estimate(
        mean, math.hypot(sampling, reading.bias * mean, unseen, measured_bias(tally, reading, exponent)), exponent
    )


def measured_bias(tally: Tally, reading: Reading, exponent: int) -> float:
    """The size of `reading.bias_output`, in units of 2**exponent."""
    bias = bias_of(tally, reading)
    return math.ldexp(abs(bias.value), min(bias.exponent - exponent, 500)) if bias else 0.0


def bias_of(tally: Tally, reading: Reading) -> Linearisation | None:
    if (name := reading.bias_output) is None:
        return None
    return _of_column(tally, name) if name in tally.columns else _of_formula(tally, name)


def _chances(tally: Tally, reading: Reading) -> list[tuple[float, float]]:
    """Those of `reading.steps`, each with its standard error."""
    assert reading.steps
    shared = Reading(bias=reading.bias)
    found = [estimate_from(_of_formula(tally, formula), tally, shared) for formula in reading.steps["chances"]]
    return [(one.plain(one.mean) or 0.0, one.plain(one.error) or 0.0) for one in found]


def binomial_interval(hits: int, trials: int, confidence: float) -> tuple[float, float]:
    """Clopper and Pearson's exact interval."""
    tail = (1 - confidence) / 2
    low = special.betaincinv(hits, trials - hits + 1, tail) if hits else 0.0
    high = special.betainccinv(hits + 1, trials - hits, tail) if hits < trials else 1.0
    return float(low), float(high)


def interval_of(tally: Tally, reading: Reading, confidence: float) -> tuple[float | None, float | None]:
    """The exact interval for hits and misses, and Student's otherwise. Weighted replications with no hit have none."""
    n, hits = tally.samples, tally.values.nonzero
    if n and reading.steps:
        return steps.interval(reading.steps, _chances(tally, reading), float(special.ndtri((1 + confidence) / 2)))
    if n and reading.binomial:  # a path that was cut short might have gone either way
        most = min(hits + tally.truncated, n)
        return binomial_interval(hits, n, confidence)[0], binomial_interval(most, n, confidence)[1]
    if n and not hits and reading.hit_bounds:
        chance = binomial_interval(min(tally.truncated, n), n, confidence)[1]
        return 0.0, min(a * chance + b for a, b in reading.hit_bounds)
    return student_interval(main_result(tally, reading), tally, reading, confidence)


def student_interval(
    result: Linearisation | None, tally: Tally, reading: Reading, confidence: float
) -> tuple[float | None, float | None]:
    estimate = estimate_from(result, tally, reading)
    if result is None or estimate.mean is None or estimate.error is None:
        return None, None
    half = float(special.stdtrit(tally.samples - 1, (1 + confidence) / 2)) * estimate.error
    low = estimate.mean - half
    return estimate.plain(low if result.is_signed else max(low, 0.0)), estimate.plain(estimate.mean + half)
