"""Walker's alias method for every row of a sparse matrix, exact however small a probability is.

A row of m entries has m equally likely slots. A slot gives its own entry with the probability `thresholds`, and
otherwise its alias. One 32-bit uniform picks the slot and decides between the two, unless it falls so near a
border that its further digits matter; only then are they drawn.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from raresim_dist.jit import inlined, kernel
from raresim_dist.models.chains.question import Start
from raresim_dist.streams import Array, Rng
from raresim_dist.streams.lanes import M1, State, below, cell, integer, uniform


@kernel
def _pair_off(firsts: Any, weights: Array, thresholds: Array, aliases: Any) -> None:
    """Vose's construction. A small entry keeps its own slot, so its threshold is as accurate as its weight."""
    stack = np.empty(weights.size, np.uint32)
    for row in range(firsts.size - 1):
        first, last = np.int64(firsts[row]), np.int64(firsts[row + 1])
        total, small, large = weights[first:last].sum(), first, last  # two stacks that grow towards each other
        for entry in range(first, last):
            thresholds[entry], aliases[entry] = weights[entry] / total * (last - first), entry
            if thresholds[entry] < 1:
                stack[small], small = entry, small + 1
            else:
                stack[large - 1], large = entry, large - 1
        while small > first and large < last:
            poor, rich = stack[small - 1], stack[large]
            aliases[poor], small = rich, small - 1
            thresholds[rich] = max(thresholds[rich] - (1 - thresholds[poor]), 0.0)
            if thresholds[rich] < 1 and large + 1 < last:
                stack[small], small, large = rich, small + 1, large + 1


@kernel
def decide(state: State, thresholds: Any, aliases: Any, first: int, count: int, u: float) -> Any:
    """The entry that `u` picks, with as many further digits as it takes."""
    slot, rest = divmod(np.uint64(cell(u)) * np.uint64(count) + np.uint64(integer(state, count)), np.uint64(M1))
    slot += np.uint64(first)
    chance = thresholds[slot] * M1 - rest
    return slot if chance >= 1 or (chance > 0 and below(state, chance)) else np.uint64(aliases[slot])


@inlined
def is_near(part: float, threshold: float, margin: float) -> bool:
    """Whether a place in a slot, from 0 to 1, is too near its threshold or its ends to be judged on 32 bits."""
    return (abs(part - threshold) < margin) | (abs(part - 0.5) > 0.5 - margin)


@inlined
def choose(state: State, thresholds: Any, aliases: Any, margin: float, first: int, count: int, u: float) -> Any:
    """In a kernel: the entry that the uniform `u` picks from the row of `count` entries that begins at `first`."""
    place = u * np.int32(count)
    whole = np.floor(place)
    slot, part = np.uint64(first) + np.uint64(np.int64(whole)), place - whole
    threshold, alias = thresholds[slot], np.uint64(aliases[slot])
    if is_near(part, threshold, margin):
        return decide(state, thresholds, aliases, first, count, u)
    return slot if part < threshold else alias


@kernel
def _draw(state: State, firsts: Any, thresholds: Array, aliases: Any, margin: float, rows: Any) -> None:
    for i in range(rows.size):
        first = firsts[rows[i]]
        rows[i] = choose(state, thresholds, aliases, margin, first, firsts[rows[i] + 1] - first, uniform(state))


@dataclass(frozen=True)
class Alias:
    """An entry is a place in the matrix's `data`. Row i has the entries from firsts[i] up to firsts[i + 1]."""

    firsts: NDArray[np.uint32]
    columns: NDArray[np.uint32]
    thresholds: Array
    aliases: NDArray[np.uint32]
    margin: float  # how near to a border a uniform must be for its further digits to matter

    @classmethod
    def of(cls, matrix: sparse.csr_array) -> "Alias":
        """Each row is drawn from in proportion to its weights; one that has entries must have a positive sum."""
        firsts, thresholds = matrix.indptr.astype(np.uint32), np.empty(matrix.nnz)
        aliases = np.empty(matrix.nnz, np.uint32)
        _pair_off(firsts, np.ascontiguousarray(matrix.data, float), thresholds, aliases)
        return cls(firsts, matrix.indices.astype(np.uint32), thresholds, aliases, 3 * np.diff(firsts).max() / M1)

    def draw(self, rng: Rng, rows: NDArray[np.integer]) -> NDArray[np.int64]:
        """One entry from each of these rows, none of which may be empty."""
        entries = rows.astype(np.int64)
        _draw(rng.state, self.firsts, self.thresholds, self.aliases, self.margin, entries)
        return entries


class StartSampler:
    """Draws the states in which paths start."""

    def __init__(self, start: Start) -> None:
        self._states = start.states.astype(np.int64)
        self._alias = Alias.of(sparse.csr_array((start.weights, np.arange(len(start.states)), [0, len(start.states)])))

    def __call__(self, rng: Rng, n: int) -> NDArray[np.int64]:
        if len(self._states) == 1:
            return np.full(n, self._states[0])
        return self._states[self._alias.draw(rng, np.zeros(n, np.int64))]
