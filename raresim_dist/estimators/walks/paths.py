"""Many walks from one long run of steps: where one walk ends, the next begins.

Steps are drawn in blocks, which is several times faster than one by one. A kernel works through a block, and
hands the state of the unfinished walk on to the next block.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from raresim_dist import meter
from raresim_dist.distributions import Sampler
from raresim_dist.jit import kernel
from raresim_dist.streams import Array, Rng

_BLOCK = 15_360  # steps: 40 rounds of the generator; a judgement between the cost of a call and the size of the cache
_LANES = 16  # walks side by side; a judgement: more fill the vector unit, and waste more steps at the end


@dataclass
class WalkProgress:
    """How far a run of `n` walks has come."""

    n: int
    done: int = 0  # walks finished
    position: float = 0.0  # of the unfinished walk
    age: int = 0  # its steps so far
    work: int = 0

    def blocks(self) -> Iterator[int]:
        """Sizes of the blocks to draw until all walks are done; the last ones are small, to waste few steps."""
        while self.done < self.n:
            expected = (self.n - self.done) * max(self.work, 1) // max(self.done, 1)
            yield min(expected + expected // 8 + 64, _BLOCK)

    def move(self, used: int, done: int, position: float = 0.0, age: int = 0) -> None:
        self.work, self.done, self.position, self.age = self.work + used, done, position, age
        meter.spent(used)


@kernel
def _walk(steps: Array, floor: float, ceiling: float, cap: float, positions: Array, ages: Array) -> None:
    """Column j moves lane j on. A step is overwritten with where it ends a walk, or with NaN if it ends none."""
    for row in range(steps.shape[0]):
        for j in range(steps.shape[1]):
            position, age = positions[j] + steps[row, j], ages[j] + 1
            over = (position <= floor) | (position >= ceiling) | (age >= cap)
            steps[row, j] = position if over else np.nan
            positions[j], ages[j] = (0.0 if over else position), (0.0 if over else age)


@kernel
def _gather(marks: Array, ends: Array, places: NDArray[np.int64], stops: NDArray[np.int64]) -> tuple[int, int]:
    """Lane j fills `ends` from places[j] up to stops[j]. Returns the steps used, and the walks still to do."""
    used = left = 0
    for j in range(marks.shape[1]):
        place, stop, row = places[j], stops[j], 0
        while row < marks.shape[0] and place < stop:
            ends[np.uint64(place)] = mark = marks[np.uint64(row), j]
            place, row = place + (mark == mark), row + 1
        places[j], used, left = place, used + row, left + stop - place
    return used, left


def exits(step: Sampler, floor: float, ceiling: float, cap: int, rng: Rng, n: int) -> tuple[Array, int, int]:
    """Where `n` walks from 0 leave (floor, ceiling); the steps taken; and how many were still inside at `cap` steps.

    Each step of a walk waits for the one before, so several lanes, each with a fixed share of the walks, go together.
    """
    lanes = min(_LANES, 1 + n // 64)
    bounds = np.arange(lanes + 1) * n // lanes
    places, stops, (positions, ages) = bounds[:-1].copy(), bounds[1:], np.zeros((2, lanes))
    ends, at = np.empty(n), WalkProgress(n)
    for size in at.blocks():
        steps = step.sample(rng, max(size // lanes, 64) * lanes).reshape(-1, lanes)
        _walk(steps, floor, ceiling, float(cap), positions, ages)
        used, left = _gather(steps, ends, places, stops)
        at.move(used, n - left)
    return ends, at.work, int(np.count_nonzero((ends > floor) & (ends < ceiling))) if at.work >= cap else 0
