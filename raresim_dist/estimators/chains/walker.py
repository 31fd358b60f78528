"""Many paths of a finite chain at once, each adding up two numbers along its way, such as a log weight and a time.

One path cannot be fast, because each step waits for the memory that the step before chose. `LANES` paths advance
in turn instead, and a lane whose path has ended takes up the next.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from raresim_dist.estimators.chains.alias import Alias, choose
from raresim_dist.jit import kernel
from raresim_dist.models.chains.states import Mask
from raresim_dist.streams import Array, Rng
from raresim_dist.streams.lanes import LANES, State, fill_uniform

SECONDS_PER_STEP = 6e-9  # nominal

# An entry carries the row that it leads to, with no entries if a path stops there.
_ENTRY = np.dtype([("first", "u4"), ("count", "u4"), ("log_weight", "f8"), ("total", "f8")], align=True)
_LANE = np.dtype([*_ENTRY.descr, ("path", "i8"), ("deadline", "i8")], align=True)


@dataclass(frozen=True)
class Walks:
    """For each path: its last state, its number of steps, and its two sums."""

    ends: NDArray[np.int64]
    steps: NDArray[np.int64]
    log_weights: Array
    totals: Array

    @property
    def work(self) -> int:
        return int(self.steps.sum())


@kernel
def _walk(state: State, alias: tuple[Any, ...], entries: Any, limit: int, walks: tuple[Any, ...]) -> None:
    (firsts, columns, thresholds, aliases, margin), (ends, steps, log_weights, totals) = alias, walks
    lanes, uniforms = np.empty(LANES, _LANE), np.empty(LANES)
    busy = begun = now = 0
    while True:
        while busy < LANES and begun < ends.size:
            lane, start = lanes[busy], ends[begun]
            lane.first, lane.count, lane.path = firsts[start], firsts[start + 1] - firsts[start], begun
            lane.log_weight, lane.total, lane.deadline = 0.0, 0.0, now + limit
            busy, begun = busy + (lane.count > 0), begun + 1
        if busy == 0:
            return
        fill_uniform(state, uniforms[:busy])
        now += 1
        for place in range(busy - 1, -1, -1):
            lane = lanes[np.uint64(place)]
            chosen = choose(state, thresholds, aliases, margin, lane.first, lane.count, uniforms[np.uint64(place)])
            entry = entries[chosen]
            lane.first, lane.count = entry.first, entry.count
            lane.log_weight += entry.log_weight
            lane.total += entry.total
            if (entry.count == 0) | (lane.deadline == now):
                path, busy = np.uint64(lane.path), busy - 1
                ends[path], steps[path] = columns[chosen], now - lane.deadline + limit
                log_weights[path], totals[path] = lane.log_weight, lane.total
                lanes[np.uint64(place)] = lanes[np.uint64(busy)]


class Walker:
    """Paths that step in proportion to the rows of `matrix`, until they enter a state in `stop` or an empty row.

    `log_weights` and `totals` have a number for each stored entry of the matrix, in the order of its `data`; a path
    adds up those of the entries that it takes. The start is not tested against `stop`.
    """

    def __init__(
        self,
        matrix: sparse.csr_array,
        stop: Mask | None = None,
        log_weights: Array | float = 0.0,
        totals: Array | float = 0.0,
    ) -> None:
        self._alias, self._entries = Alias.of(matrix), np.empty(matrix.nnz, _ENTRY)
        counts = np.diff(matrix.indptr) if stop is None else np.where(stop, 0, np.diff(matrix.indptr))
        self._entries["first"], self._entries["count"] = matrix.indptr[matrix.indices], counts[matrix.indices]
        self._entries["log_weight"], self._entries["total"] = log_weights, totals

    def walk(self, rng: Rng, starts: NDArray[np.integer], limit: int) -> Walks:
        """One path from each of `starts`, of at most `limit` steps; `limit` is at least 1."""
        n, table = len(starts), self._alias
        walks = starts.astype(np.int64), np.zeros(n, np.int64), np.zeros(n), np.zeros(n)
        alias = table.firsts, table.columns, table.thresholds, table.aliases, table.margin
        _walk(rng.state, alias, self._entries, limit, walks)
        return Walks(*walks)


def from_rows(matrix: sparse.csr_array, values: NDArray[Any]) -> NDArray[Any]:
    """For each entry, the value of the state that it leaves. That of the state it enters is values[matrix.indices]."""
    return np.repeat(values, np.diff(matrix.indptr))
