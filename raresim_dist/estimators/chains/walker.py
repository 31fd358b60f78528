"""Many paths of a finite chain at once, each adding up two numbers along its way, such as a log weight and a time.

One path cannot be fast, because each step waits for the memory that the step before chose. `LANES` paths advance
together instead, and a lane whose path has ended takes up the next. A step is made in several short passes over the
lanes, each of which either vectorises or only looks up a table; that is nearly twice as fast as one long pass.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from raresim_dist import meter
from raresim_dist.estimators.chains.alias import Alias, decide, is_near
from raresim_dist.jit import kernel
from raresim_dist.models.chains.slices import slice_size
from raresim_dist.models.chains.states import Mask
from raresim_dist.streams import Array, Rng
from raresim_dist.streams.lanes import LANES, State, fill_uniform

SECONDS_PER_STEP = 5e-9  # nominal

# A row is packed into one word: its number of entries above its first entry. A path stops at a row of none.
_OUTCOME = np.dtype([("row", "i8"), ("gain", "f8")])
_LANES = np.dtype(
    [(name, "f8", (LANES,)) for name in ("uniform", "part", "threshold")]
    + [(name, "i8", (LANES,)) for name in ("row", "path", "deadline")]
    + [(name, "u4", (LANES,)) for name in ("slot", "outcome", "ended")]
    + [("sums", "f8", (2, LANES)), ("busy", "i8"), ("begun", "i8"), ("now", "i8")]
)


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
def _pick(lanes: Any, busy: int, thresholds: Any, margin: float) -> bool:
    """Slot s has the outcomes 2s, its own entry, and 2s + 1, its alias. True if some uniform was too near a border."""
    near = False
    for i in range(np.uint64(busy)):
        place = lanes.uniform[i] * np.int32(lanes.row[i] >> 32)
        lanes.slot[i], lanes.part[i] = np.uint32(lanes.row[i]) + np.int32(np.floor(place)), place - np.floor(place)
    for i in range(np.uint64(busy)):
        lanes.threshold[i] = thresholds[lanes.slot[i]]
    for i in range(np.uint64(busy)):
        lanes.outcome[i] = 2 * lanes.slot[i] + (lanes.part[i] >= lanes.threshold[i])
        near |= is_near(lanes.part[i], lanes.threshold[i], margin)
    return near


@kernel
def _move(lanes: Any, busy: int, outcomes: Any, seconds: Array, now: int) -> int:
    """Returns the number of paths that end, and lists their lanes."""
    for i in range(np.uint64(busy)):
        outcome = outcomes[lanes.outcome[i]]
        lanes.row[i], lanes.sums[0, i] = outcome.row, lanes.sums[0, i] + outcome.gain
    for i in range(np.uint64(busy if seconds.size else 0)):
        lanes.sums[1, i] += seconds[lanes.outcome[i]]
    some, count = False, np.uint64(0)
    for i in range(np.uint64(busy)):
        some |= (lanes.row[i] >> 32 == 0) | (lanes.deadline[i] == now)
    for i in range(np.uint64(busy if some else 0)):
        lanes.ended[count] = i
        count += np.uint64((lanes.row[i] >> 32 == 0) | (lanes.deadline[i] == now))
    return int(np.int64(count))


@kernel
def _walk(state: State, lanes: Any, table: tuple[Any, ...], limit: int, paths: Any, pause: int) -> int:
    """Until all paths have ended and no lane is busy, or for about `pause` steps. Returns the steps taken."""
    (firsts, thresholds, aliases, margin, rounded, states, outcomes, seconds), (ends, steps, sums) = table, paths
    busy, begun, now, work = lanes.busy, lanes.begun, lanes.now, 0
    while True:
        while busy < LANES and begun < ends.size:
            first, count = firsts[ends[begun]], int(np.int64(firsts[ends[begun] + 1] - firsts[ends[begun]]))
            lanes.row[busy], lanes.path[busy], lanes.deadline[busy] = count << 32 | first, begun, now + limit
            lanes.sums[0, busy] = lanes.sums[1, busy] = 0.0
            busy, begun = busy + (count > 0), begun + 1
        if busy == 0 or work >= pause:
            lanes.busy, lanes.begun, lanes.now = busy, begun, now
            return work
        fill_uniform(state, lanes.uniform[:busy])
        for i in range(busy if _pick(lanes, busy, rounded, margin) else 0):
            if is_near(lanes.part[i], lanes.threshold[i], margin):
                row, u = lanes.row[i], lanes.uniform[i]
                lanes.outcome[i] = 2 * decide(state, thresholds, aliases, row & 0xFFFFFFFF, row >> 32, u)
        now, work = now + 1, work + busy
        for place in range(_move(lanes, busy, outcomes, seconds, now) - 1, -1, -1):
            i, busy = lanes.ended[np.uint64(place)], busy - 1
            path, last = np.uint64(lanes.path[i]), np.uint64(busy)
            ends[path], steps[path] = states[lanes.outcome[i]], now - lanes.deadline[i] + limit
            lanes.row[i], lanes.path[i], lanes.deadline[i] = lanes.row[last], lanes.path[last], lanes.deadline[last]
            for which in range(2):
                sums[which, path], lanes.sums[which, i] = lanes.sums[which, i], lanes.sums[which, last]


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
        alias, counts = Alias.of(matrix), np.diff(matrix.indptr).astype(np.int64)
        entries = np.column_stack([np.arange(matrix.nnz, dtype=np.uint32), alias.aliases]).ravel()  # of each outcome
        states, outcomes = alias.columns[entries], np.empty(len(entries), _OUTCOME)
        self._swapped = not np.any(log_weights)  # a sum that is always 0 comes second, and is left out
        first, second = (totals, 0.0) if self._swapped else (log_weights, totals)
        outcomes["row"] = ((counts if stop is None else counts * ~stop) << 32 | matrix.indptr[:-1])[states]
        outcomes["gain"] = np.broadcast_to(first, matrix.nnz)[entries]
        seconds = np.broadcast_to(second, matrix.nnz)[entries].astype(float) if np.any(second) else np.empty(0)
        # Thresholds are looked up in single precision, which spares the cache; the margin covers their rounding.
        margin, rounded = alias.margin + 2.0**-24, alias.thresholds.astype(np.float32)
        self._table = alias.firsts, alias.thresholds, alias.aliases, margin, rounded, states, outcomes, seconds

    def walk(self, rng: Rng, starts: NDArray[np.integer], limit: int) -> Walks:
        """One path from each of `starts`, of at most `limit` steps; `limit` is at least 1. The meter counts them."""
        ends, steps, sums = starts.astype(np.int64), np.zeros(len(starts), np.int64), np.zeros((2, len(starts)))
        lanes, paths = np.zeros(1, _LANES)[0], (ends, steps, sums)
        while lanes["busy"] or lanes["begun"] < len(starts):
            meter.spent(_walk(rng.state, lanes, self._table, limit, paths, slice_size(SECONDS_PER_STEP)))
        return Walks(ends, steps, *(sums[::-1] if self._swapped else sums))
