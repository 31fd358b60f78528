"""Guides: approximations g of the total weight h of the paths from each node to the sink.

h solves h = W h. Sweeps of g ← W g that start at 1 stay above h and keep g ≥ W g, which bounds the weight of every
path that g guides. Sweeps that start at 0 stay below h, and so tell when g is close enough.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from raresim_dist import meter
from raresim_dist.errors import NotApplicableError
from raresim_dist.estimators.chains.change_of_measure.graph import PathGraph
from raresim_dist.jit import kernel
from raresim_dist.models.chains.elimination import Factors, eliminate
from raresim_dist.models.chains.slices import booking, slices
from raresim_dist.models.chains.states import Indices
from raresim_dist.streams import Array

UNIT = 2.0**700  # a guide's value at the sink, so that doubles hold it down to 1e-500
TINY = 1e-300  # a guide stays between these two, so that no sum of its values underflows or overflows
HUGE = 1e300
TOLERANCE = 0.1  # of g/h − 1 at the source, which bounds the relative variance of a path; a judgement
_FILLING_SWEEPS = 20  # a judgement: any number leaves the estimate unbiased, and more lower its variance
_SLOW_PASSES = 200  # over the matrix, after which elimination is tried; a judgement of what that would cost


@dataclass
class SetupWork:
    """The most work that one guide or check may take, and that `done` so far in preparing."""

    most: float
    done: float = 0.0

    def spend(self, work: float) -> None:
        """Before work that the meter does not see otherwise."""
        meter.spend(work)
        self.done += work

    def eliminate(self, moves: sparse.csr_array, leaks: Array, *, closed: bool = False) -> Factors | None:
        with booking() as book:
            factors = eliminate(moves, leaks, closed=closed, most_work=self.most, price=1)
            book(work := factors.work if factors else self.most)
        self.done += work
        return factors


@kernel
def _sweep(rows: tuple[Any, Any, Any], orders: tuple[Any, Any], values: Array, rounds: int) -> None:
    indptr, indices, data = rows
    for turn in range(2 * rounds):
        for node in orders[turn % 2]:
            total = 0.0
            for at in range(np.uint32(indptr[node]), np.uint32(indptr[node + 1])):
                total += data[at] * values[np.uint32(indices[at])]
            values[node] = max(total, TINY)


def sweeps(
    matrix: sparse.csr_array, orders: tuple[Indices, Indices], vectors: list[Array], setup: SetupWork
) -> Iterator[float]:
    """Sweep `vectors` in place, in ever longer runs up to `setup.most`. After each it yields the work so far."""
    cost, done = 2 * len(vectors) * matrix.nnz, 0
    while not done or (done + 1) * cost <= setup.most:
        rounds = max(min(done // 4, int(setup.most / cost) - done), 1)
        for run in slices(rounds, cost):
            for values in vectors:
                _sweep((matrix.indptr, matrix.indices, matrix.data), orders, values, len(run))
        done += rounds
        setup.done += rounds * cost
        yield done * cost


def _at_sink(graph: PathGraph) -> Array:
    guide = np.zeros(graph.size)
    guide[graph.sink] = UNIT
    return guide


def log_total(graph: PathGraph, guide: Array) -> float:
    """The total of a graph that was solved for."""
    if guide[graph.source] < 1e20 * TINY or guide[graph.source] > HUGE / 1e20:
        raise NotApplicableError("a part of the answer is out of range: a chance below 1e-490, or a time above 1e70")
    return math.log(guide[graph.source]) - math.log(UNIT)


def from_logs(graph: PathGraph, logs: Array) -> Array:
    return np.where(graph.live, np.exp(np.clip(logs + math.log(UNIT), math.log(TINY), math.log(HUGE))), 0.0)


def filled_in(graph: PathGraph, guide: Array, setup: SetupWork) -> Array:
    """`guide`, filled in from the neighbours wherever it is 0: a path that it never took would be a bias."""
    guide = np.where(graph.live, np.minimum(guide, HUGE), 0.0)
    guide[graph.sink] = UNIT
    outward, inward = (order[guide[order] == 0] for order in graph.orders)
    rows = graph.weights.indptr, graph.weights.indices, graph.weights.data
    setup.spend(_FILLING_SWEEPS * np.diff(graph.weights.indptr)[outward].sum())
    _sweep(rows, (outward, inward), guide, _FILLING_SWEEPS // 2)
    return guide


def learned(graph: PathGraph, setup: SetupWork, *, may_solve: bool = False) -> tuple[Array, bool]:
    """A guide with g ≥ W g, within `TOLERANCE` of h if `setup.most` allows, and whether it was solved for.

    `may_solve` is for a graph that only helps towards the answer: if sweeps are slow, elimination is tried.
    """
    lower, upper = _at_sink(graph), np.where(graph.live, UNIT, 0.0)
    for work in sweeps(graph.weights, graph.orders, [lower] if graph.is_time else [lower, upper], setup):
        if not graph.is_time and upper[graph.source] <= (1 + TOLERANCE) * lower[graph.source]:
            return upper, False
        if graph.is_time and (guide := _above_times(graph, lower)) is not None:
            return guide, False
        if may_solve and work > min(_SLOW_PASSES * graph.weights.nnz + 10**5, setup.most / 2):
            may_solve = False
            if (guide := solved(graph, setup)) is not None:
                return guide, True
    if graph.is_time:
        cause = f"{setup.most:.0e} updates did not bound the time that the chain takes to come back"
        raise NotApplicableError(f"{cause}; raise estimator.max_updates, or try crude")
    return upper, False


def _above_times(graph: PathGraph, lower: Array) -> Array | None:
    """If a sweep would add at most ε of each node's own time, then lower/(1 − ε) is at least h."""
    timed = graph.moving & graph.live
    share = np.max((graph.weights @ lower - lower)[timed] / UNIT / graph.gains[timed], initial=0.0)
    if share > TOLERANCE:
        return None
    guide = lower / (1 - share)
    guide[graph.sink] = UNIT
    guide[graph.source] = (graph.weights @ guide)[graph.source]
    return guide


def solved(graph: PathGraph, setup: SetupWork) -> Array | None:
    """h itself, unless elimination is too costly."""
    nodes, gains = graph.inner, graph.gains
    leaks = graph.weights @ ~graph.live + graph.losses + (0.0 if graph.is_time else gains)
    factors = setup.eliminate(graph.weights[nodes][:, nodes], leaks[nodes])
    if factors is None:
        return None
    guide = _at_sink(graph)
    guide[nodes] = np.clip(factors.solve(UNIT * gains[nodes]), TINY, HUGE)
    return guide
