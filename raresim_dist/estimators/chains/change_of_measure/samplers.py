"""Paths of a graph with other chances q than its weights W. Each counts with the product of W/q along it."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from raresim_dist import meter
from raresim_dist.estimators.chains.alias import Alias, choose
from raresim_dist.estimators.chains.change_of_measure.graph import PathGraph
from raresim_dist.estimators.chains.change_of_measure.guides import TINY, UNIT
from raresim_dist.estimators.chains.walker import Walker
from raresim_dist.jit import kernel
from raresim_dist.models.chains.chain import from_rows, with_entries
from raresim_dist.models.chains.slices import slice_size
from raresim_dist.models.chains.states import Indices
from raresim_dist.streams import Array, Rng
from raresim_dist.streams.lanes import State, uniform

ROUNDING = 1e-11  # of W g / g; a judgement, which allows for long rows


@dataclass(frozen=True)
class PathWeights:
    """The log weight of each path; −∞ for one that did not arrive."""

    logs: Array
    work: int
    truncated: int = 0


def in_slices(run: Callable[[int, int], tuple[int, int]], paths: int, seconds_per_step: float) -> int:
    """The steps of all `paths`, which the meter counts.

    `run(begin, pause)` goes on from path `begin` until it has taken `pause` steps, and returns the next and its steps.
    """
    begin = work = 0
    while begin < paths:
        begin, steps = run(begin, slice_size(seconds_per_step))
        meter.spent(steps)
        work += steps
    return work


@kernel
def _trace(state: State, alias: tuple[Any, ...], source: int, entries: Any) -> int:
    firsts, columns, thresholds, aliases, margin = alias
    node = np.int64(source)
    for step in range(entries.size):
        first, count = firsts[node], firsts[node + 1] - firsts[node]
        if count == 0 or (step > 0 and node == source):
            return step
        entries[step] = choose(state, thresholds, aliases, margin, first, count, uniform(state))
        node = np.int64(columns[entries[step]])
    return entries.size


class PathSampler:
    """Steps in proportion to `shares`, one for each edge; a path is given up at each node with the chance `kills`."""

    log_ceiling: float | None = None
    """No path has a greater log weight, if that is known."""
    residual: float = math.inf
    """The most that one step can change the weight with which a path arrives, relative to it."""

    def __init__(self, graph: PathGraph, shares: Array, kills: Array | None = None) -> None:
        weights, self.graph = graph.weights, graph
        kills = np.zeros(graph.size) if kills is None else kills
        totals = np.maximum(with_entries(weights, shares).sum(axis=1), TINY)
        chances = np.maximum(shares / from_rows(weights, totals) * from_rows(weights, 1 - kills), TINY)
        self._log_ratios = np.log(weights.data) - np.log(chances)
        rows = np.flatnonzero(kills)  # to give a path up is to step back to the source, which ends it
        at, indptr = weights.indptr[rows + 1], weights.indptr + np.concatenate([[0], np.cumsum(kills > 0)])
        parts = np.insert(chances, at, kills[rows]), np.insert(weights.indices, at, graph.source), indptr
        self._chances = sparse.csr_array(parts, shape=weights.shape)
        self.log_weights = np.insert(self._log_ratios, at, 0.0)

    @property
    def is_exact(self) -> bool:
        """Whether all paths arrive, and with the same weight."""
        return self.residual <= ROUNDING

    def draw(self, rng: Rng, n: int, limit: int) -> PathWeights:
        graph = self.graph
        walks = self._walker.walk(rng, np.full(n, graph.source), limit + 2)  # the source and the sink take a step each
        arrived = walks.ends == graph.sink
        cut = graph.live[walks.ends] & ~arrived & (walks.ends != graph.source)
        return PathWeights(np.where(arrived, walks.log_weights, -np.inf), walks.work, int(cut.sum()))

    def trace(self, rng: Rng, limit: int) -> tuple[Indices, float]:
        """The nodes of one path after the source, and its log weight so far. The meter counts its steps."""
        entries = np.empty(int(min(limit, meter.work_left() + 1)), np.int64)
        entries = entries[: _trace(rng.state, self.alias, self.graph.source, entries)]
        meter.spent(len(entries))
        return self._chances.indices[entries], float(self.log_weights[entries].sum())

    def squared(self) -> sparse.csr_array:
        """W²/q: the weights whose total over all paths is the second moment of a replication."""
        return with_entries(
            self.graph.weights, np.exp(np.minimum(np.log(self.graph.weights.data) + self._log_ratios, 690))
        )

    @functools.cached_property
    def _walker(self) -> Walker:
        return Walker(self._chances, np.arange(self.graph.size) == self.graph.source, self.log_weights)

    @functools.cached_property
    def alias(self) -> tuple[Any, ...]:
        """The alias table as a kernel takes it."""
        table = Alias.of(self._chances)
        return table.firsts, table.columns, table.thresholds, table.aliases, table.margin


class DoobSampler(PathSampler):
    """q(x, y) ∝ W(x, y) g(y). A path has the weight g(source) × the product of W g / g over its nodes.

    With `kill`, a factor below 1 becomes the chance that the path goes on.
    """

    def __init__(self, graph: PathGraph, guide: Array, *, kill: bool = False) -> None:
        nodes, factors = graph.inner, np.ones(graph.size)
        with np.errstate(over="ignore"):
            factors[nodes] = (graph.weights @ guide)[nodes] / guide[nodes]
        kills = np.where(kill & (factors < 1 - ROUNDING), 1 - factors, 0.0)
        super().__init__(graph, graph.weights.data * guide[graph.weights.indices], kills)
        self.residual = float(np.abs(factors - 1).max())
        if factors.max() <= 1 + ROUNDING:
            self.log_ceiling = math.log(guide[graph.source]) - math.log(UNIT)
