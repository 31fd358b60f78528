"""Measuring ours and a baseline in alternation, so that both meet the same load."""

import statistics
import time
from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Comparison:
    """`ours` and `baseline` each do their work once and return its cost, in `unit`; less is better.

    `target` is the least ratio of the baseline's cost to ours that we aim for. With no baseline it is the most
    that ours may cost.
    """

    work: str
    against: str
    ours: Callable[[], float]
    baseline: Callable[[], float] | None
    unit: str
    target: float | None = None
    pairs: int = 5
    warm_up: bool = True


def cpu_nanoseconds(function: Callable[[], object], items: float, calls: int = 1) -> Callable[[], float]:
    """A measurement of the CPU time for each item, where one call of `function` handles `items` of them."""

    def measure() -> float:
        started = time.process_time()
        for _ in range(calls):
            function()
        return 1e9 * (time.process_time() - started) / (items * calls)

    return measure


def measured(comparison: Comparison) -> str:
    """One row of a Markdown table: medians, and the range of the ratio over the pairs."""
    sides = [side for side in (comparison.ours, comparison.baseline) if side]
    runs = [[side() for side in sides] for _ in range(comparison.pairs + comparison.warm_up)][comparison.warm_up :]
    costs = [f"{statistics.median(column):.3g} {comparison.unit}" for column in zip(*runs, strict=True)]
    target = comparison.target
    if comparison.baseline:
        ratios = [theirs / ours for ours, theirs in runs]
        ratio = f"{statistics.median(ratios):.3g} ({min(ratios):.3g} to {max(ratios):.3g})"
        met = target is None or statistics.median(ratios) >= target
    else:
        costs, ratio = [*costs, ""], ""
        met = target is None or statistics.median(run[0] for run in runs) <= target
    verdict = "" if target is None else f"{target:g}, {'met' if met else 'MISSED'}"
    return f"| {comparison.work} | {comparison.against} | {' | '.join(costs)} | {ratio} | {verdict} |"
