"""Many walks from one long run of steps: where one walk ends, the next begins.

Steps are drawn in blocks, which is several times faster than one by one. A kernel works through a block, and
hands the state of the unfinished walk on to the next block.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from raresim_dist.jit import inlined, kernel
from raresim_dist.streams import Array, Rng, Sampler

_BLOCK, _LANES = 16384, 8
_LANE = np.dtype([("position", "f8"), ("age", "i8"), ("at", "i8"), ("spare", "i8"), ("work", "i8")], align=True)


@dataclass
class Cursor:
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

    def move(self, used: int, done: int, position: float, age: int) -> None:
        self.work, self.done, self.position, self.age = self.work + used, done, position, age


@kernel
def _walk(steps: Array, floor: float, ceiling: float, cap: int, ends: Array, lanes: Any) -> None:
    """Column j of `steps` moves lane j on. A lane that has done its walks writes to the spare place after them."""
    for row in range(steps.shape[0]):
        for j in range(steps.shape[1]):
            lane = lanes[j]
            position, age = lane.position + steps[row, j], lane.age + 1
            ends[np.uint64(lane.at)] = position
            over = (position <= floor) | (position >= ceiling) | (age >= cap)
            going, counts = np.int64(over) - 1, lane.at < lane.spare  # masks, since a branch would be mispredicted
            lane.position, lane.age = _kept(position, going), age & going
            lane.work, lane.at = lane.work + counts, lane.at + (over & counts)


@inlined
def _kept(value: float, mask: np.int64) -> float:
    return np.int64(np.float64(value).view(np.int64) & mask).view(np.float64)


def exits(step: Sampler, floor: float, ceiling: float, cap: int, rng: Rng, n: int) -> tuple[Array, int, int]:
    """Where `n` walks from 0 leave (floor, ceiling); the steps taken; and how many were still inside at `cap` steps.

    Each step of a walk waits for the one before, so several lanes, each with a fixed share of the walks, go in turn.
    """
    lanes = np.zeros(min(_LANES, 1 + n // 256), _LANE)
    bounds = np.arange(len(lanes) + 1) * (n + len(lanes)) // len(lanes)
    lanes["at"], lanes["spare"] = bounds[:-1], bounds[1:] - 1
    ends, at = np.empty(bounds[-1]), Cursor(n)
    for size in at.blocks():
        rows = max(size // len(lanes), 64)
        _walk(step.sample(rng, rows * len(lanes)).reshape(rows, -1), floor, ceiling, cap, ends, lanes)
        at.work, at.done = _progress(lanes, n)
    ends = np.delete(ends, bounds[1:] - 1)
    return ends, at.work, int(np.count_nonzero((ends > floor) & (ends < ceiling))) if at.work >= cap else 0


@kernel
def _progress(lanes: Any, n: int) -> tuple[int, int]:
    work = left = 0
    for lane in lanes:
        work, left = work + lane.work, left + lane.spare - lane.at
    return work, n - left
