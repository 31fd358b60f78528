"""Many sums from one long run of terms, which is drawn in blocks so that memory does not depend on the count."""

from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray

from raresim_dist import meter
from raresim_dist.distributions import Sampler
from raresim_dist.jit import kernel
from raresim_dist.models.sums import Sum
from raresim_dist.streams import Array, Rng

Integers = NDArray[np.int64]

_BLOCK = 2**14  # terms, or 128 kB; a judgement between the cost of a call and the size of the cache


def ragged(counts: Array) -> Iterator[tuple[slice, Integers]]:
    """For each block of terms: the sums that it serves, and where in the block the terms of each of those end."""
    ends = np.cumsum(counts.astype(np.int64))
    for start in range(0, ends[-1], _BLOCK):
        meter.check()
        size = min(_BLOCK, ends[-1] - start)
        rows = slice(ends.searchsorted(start, "right"), ends.searchsorted(start + size) + 1)
        yield rows, np.minimum(ends[rows] - start, size)


@kernel
def _add(terms: Array, ends: Integers, totals: Array) -> None:
    start = 0
    for row in range(ends.size):
        total = totals[row]
        for term in terms[start : ends[row]]:
            total += term
        totals[row], start = total, ends[row]


def add_terms(law: Sampler, counts: Array, rng: Rng, totals: Array) -> None:
    """Add counts[i] independent terms to totals[i]."""
    for rows, ends in ragged(counts):
        _add(law.sample(rng, int(ends[-1])), ends, totals[rows])


def seconds_per_term(model: Sum, costs: Sequence[float], per_sum: float, terms: float) -> float:
    """The nominal cost of a unit of work, if a term of part i costs costs[i] and a sum has `terms` on average."""
    shares = [part.count.mean / model.mean_count for part in model.parts]
    return float(np.dot(shares, costs)) + 1.5e-9 + per_sum * len(costs) / max(terms, 1)
