"""A cell's further results, and how all its results vary: with each other, and from batch to batch."""

import math
from typing import Any

import numpy as np

from raresim_dist.statistics.diagnostics import FEWEST_HITS
from raresim_dist.statistics.intervals import (
    Linearisation,
    estimate_from,
    interval_of,
    main_result,
    other_results,
    student_interval,
)
from raresim_dist.statistics.reading import Reading
from raresim_dist.statistics.sample import VALUES
from raresim_dist.statistics.tally import BATCHES, Tally
from raresim_dist.streams import Array

MAIN = "estimate"  # the name of the main result among the others
_MOST_CORRELATED = 64  # results; a judgement, since a row holds the square of their number


def outputs_of(tally: Tally, reading: Reading, confidence: float) -> dict[str, dict[str, float | None]]:
    """One that rests on a few non-zero replications has no standard error, since that would mislead.

    Stopping waits for the main estimate alone, so an output may well be that rare.
    """
    found = {}
    for name, result in other_results(tally, reading).items():
        shared = Reading(bias=reading.bias, bias_output=reading.biases.get(name))
        estimate = estimate_from(result, tally, shared)
        error = low = high = None
        if result and min(tally.columns[column].nonzero for column in result.slopes) >= FEWEST_HITS:
            error, (low, high) = estimate.plain(estimate.error), student_interval(result, tally, shared, confidence)
        found[name] = {"estimate": estimate.plain(estimate.mean), "std_error": error, "ci_low": low, "ci_high": high}
    return found


def upper_end(tally: Tally, reading: Reading, confidence: float) -> float | None:
    """That of the interval of the output `reading.upper`, however few replications it rests on, if it has any."""
    results = other_results(tally, reading)
    if reading.upper not in results:
        raise ValueError(f"Reading.upper is {reading.upper!r}, but the outputs are {', '.join(results) or 'none'}")
    result, shared = results[reading.upper], Reading(bias=reading.bias)
    if not (result and result.value):
        return None
    if reading.binomial and reading.upper in tally.columns:
        return interval_of(Tally({VALUES: tally.columns[reading.upper]}), Reading(binomial=True), confidence)[1]
    return student_interval(result, tally, shared, confidence)[1]


def correlation_of(tally: Tally, reading: Reading) -> dict[str, dict[str, float]]:
    """Of the sampling errors of the main estimate and the outputs. Unlike a covariance, it cannot underflow."""
    named = {MAIN: main_result(tally, reading), **other_results(tally, reading)}
    joint = set(tally.joint)
    results = {name: one for name, one in named.items() if one and set(one.slopes) <= joint and one.squares(tally)}
    if not 2 <= len(results) <= _MOST_CORRELATED:
        return {}
    spreads = {name: math.sqrt(result.squares(tally)) for name, result in results.items()}

    def between(first: str, second: str) -> float:
        if first == second:
            return 1.0
        return max(-1.0, min(results[first].products(results[second], tally) / spreads[first] / spreads[second], 1.0))

    return {first: {second: between(first, second) for second in results} for first in results}


def residuals_of(tally: Tally, reading: Reading) -> dict[str, Any]:
    """Each batch's share of the samples, and its term in the first-order expansion of the estimate's relative error."""
    assert tally.batches
    result, weights = main_result(tally, reading), tally.batches.samples / tally.samples
    residuals = _by_batch(result, tally) / result.value if result and result.value else np.zeros(BATCHES)
    return {"residuals": residuals, "weights": weights}


def _by_batch(result: Linearisation, tally: Tally) -> Array:
    assert tally.batches
    total = np.zeros(BATCHES)
    for sums, (name, moments) in zip(tally.batches.sums, tally.columns.items(), strict=True):
        total += result.slopes.get(name, 0.0) * (sums - tally.batches.samples * moments.mean)
    return total / (tally.samples * result.divisor)
