"""Holding work that is under way to its budget.

Between two chunks the runner applies the budget itself. Within a preparation it cannot, so whatever works there says
so as it goes: `spend` before a batch whose cost is known, `spent` after one whose cost is not, and `check` wherever
only time passes. Each raises `BudgetSpent` once the budget does not allow more. Outside a run they do nothing.

The budget only ever stops the work, and never steers it. So a preparation that is run again with a larger budget
passes through the same states, to the same plan.
"""

import math
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from raresim_dist.jit import cpu_clock


class BudgetSpent(BaseException):
    """Not an error, so that no `except Exception` swallows it. `limit` is "work" or "seconds".

    An estimator that holds an honest estimate by then may catch it, set `best` to an `Interim`, and raise it again.
    """

    def __init__(self, limit: str) -> None:
        super().__init__(limit)
        self.limit = limit
        self.best: Any = None


class Meter:
    """Estimators count their work, and static models count their calls, in case an estimator does not."""

    def __init__(self, work: float | None = None, seconds: float | None = None) -> None:
        self.most_work = math.inf if work is None else work
        self.most_seconds = math.inf if seconds is None else seconds
        self.counted = self.calls = 0.0
        self._started = cpu_clock()

    @property
    def work(self) -> float:
        return max(self.counted, self.calls)

    @property
    def seconds(self) -> float:
        return cpu_clock() - self._started


class _Current(threading.local):
    meter: Meter | None = None


_current = _Current()


@contextmanager
def metering(meter: Meter | None) -> Iterator[None]:
    before, _current.meter = _current.meter, meter
    try:
        yield
    finally:
        _current.meter = before


def check() -> None:
    """Stop if the time is up."""
    meter = _current.meter
    if meter and meter.most_seconds < math.inf and meter.seconds >= meter.most_seconds:
        raise BudgetSpent("seconds")


def spend(work: float) -> None:
    """Count `work` that is about to be done, or stop if it does not fit."""
    if meter := _current.meter:
        check()
        if meter.counted + work > meter.most_work:
            raise BudgetSpent("work")
        meter.counted += work


def spent(work: float) -> None:
    """Count `work` that has been done, and stop if it was the last that fits."""
    if meter := _current.meter:
        meter.counted += work
        if meter.counted > meter.most_work:
            raise BudgetSpent("work")
        check()


def calling(points: int) -> None:
    """As `spend`, for a model that is about to be evaluated at so many points."""
    if meter := _current.meter:
        check()
        if meter.calls + points > meter.most_work:
            raise BudgetSpent("work")
        meter.calls += points


def work_left() -> float:
    """For a kernel that can be told when to give up. If it does so for this reason, `spent` then stops the run."""
    meter = _current.meter
    return max(meter.most_work - meter.counted, 0.0) if meter else math.inf


def seconds_left() -> float:
    meter = _current.meter
    return max(meter.most_seconds - meter.seconds, 0.0) if meter and meter.most_seconds < math.inf else math.inf


@contextmanager
def costing(expected: float) -> Iterator[Callable[[float], None]]:
    """Around work that may count some of itself. It is not begun unless the `expected` work fits.

    Call what it gives with the whole of the work at the end, and what has not been counted yet is.
    """
    meter = _current.meter or Meter()
    if expected > work_left():
        raise BudgetSpent("work")
    check()
    before = meter.counted
    yield lambda work: spent(before + work - meter.counted)
