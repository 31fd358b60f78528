"""Many walks from one long run of steps: where one walk ends, the next begins.

Steps are drawn in blocks, which is several times faster than one by one. A kernel works through a block, and
hands the state of the unfinished walk on to the next block.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from raresim_dist.jit import kernel
from raresim_dist.streams import Array, Rng, Sampler

_BLOCK = 8192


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
def _walk(
    steps: Array, floor: float, ceiling: float, cap: int, ends: Array, done: int, position: float, age: int
) -> tuple[int, int, float, int]:
    used = 0
    for step in steps:
        position, age, used = position + step, age + 1, used + 1
        ends[np.uint64(done)] = position
        over = (position <= floor) | (position >= ceiling) | (age >= cap)
        position, age, done = (0.0 if over else position), (0 if over else age), done + over
        if done == ends.size:
            break
    return used, done, position, age


def exits(step: Sampler, floor: float, ceiling: float, cap: int, rng: Rng, n: int) -> tuple[Array, int, int]:
    """Where `n` walks from 0 leave (floor, ceiling); the steps taken; and how many were still inside at `cap` steps."""
    ends, at = np.empty(n), Cursor(n)
    for size in at.blocks():
        at.move(*_walk(step.sample(rng, size), floor, ceiling, cap, ends, at.done, at.position, at.age))
    return ends, at.work, int(np.count_nonzero((ends > floor) & (ends < ceiling))) if at.work >= cap else 0
