"""Cutting long kernels into slices, between which the budget can stop them. Where they are cut changes no result."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from raresim_dist import meter

SECONDS_PER_UPDATE = 2e-9  # nominal, of one multiplication in a pass over a sparse matrix
_SLICE_SECONDS = 0.02  # nominal; a judgement: a kernel five times slower than thought still stops within 0.1 s


def slice_size(seconds_per_unit: float, price: float = 1.0) -> int:
    """How many units a kernel may do before it reports to the meter, which counts each as `price` of work."""
    affordable = meter.work_left() / price + 1 if price else float("inf")
    return max(int(min(_SLICE_SECONDS / seconds_per_unit, affordable)), 1)


def slices(
    passes: int, cost: float, price: float = 1.0, seconds_per_unit: float = SECONDS_PER_UPDATE
) -> Iterator[range]:
    """So many `passes` of `cost` units each, in runs that are paid for beforehand. At the price 0 only time counts."""
    done = 0
    while done < passes:
        run = range(done, min(done + max(int(slice_size(seconds_per_unit, price) / max(cost, 1)), 1), passes))
        meter.spend(len(run) * cost * price)
        yield run
        done = run.stop


@contextmanager
def booking() -> Iterator[Callable[[float], None]]:
    """Around metered work that a plan books at another figure, as when a solver gives up. Call what it gives with that.

    A figure beyond the budget stops the run, but is not reported as work that was done.
    """
    left = meter.work_left()
    with meter.costing(0) as bill:
        yield lambda work: bill(min(work, left + 1))
