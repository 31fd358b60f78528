"""A question about a chain as the total weight of all paths between two nodes of a graph.

The nodes are the states, a copy of each start state, a source and a sink. The source leads to the copies, so that
a path can leave a state in which it would otherwise end. The states of the goal lead to the sink with weight 1; for
a mean time every state does, with the time spent in it. Steps from a state to itself are left out, so a state that
is kept with probability 1 − 1e-13 costs one step.
"""

import functools
from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from raresim_dist.models.chains.chain import FiniteChain, compact, distances, rows_scaled
from raresim_dist.models.chains.question import Start
from raresim_dist.models.chains.states import Indices, Mask
from raresim_dist.streams import Array


@dataclass(frozen=True, eq=False)
class PathGraph:
    """Only a `live` node, which lies on a path from the source to the sink, has a row in `weights`."""

    weights: sparse.csr_array
    source: int
    sink: int
    live: Mask
    start: Start
    moving: Mask  # the states from which a path goes on, and the copies
    departures: Array  # for each node, the chance that a step of the chain leaves it
    is_time: bool
    losses: Array | float = 0.0  # what `discounted` took from each row

    @classmethod
    def of(cls, chain: FiniteChain, start: Start, going: Mask, goal: Mask | None) -> "PathGraph":
        """The chance that the first state outside `going` is in `goal`; with no goal, the mean time until then."""
        size, count = chain.size, len(start.states)
        source, sink = size + count, size + count + 1
        moves = compact(chain.matrix - sparse.diags_array(chain.matrix.diagonal()))
        departures = np.concatenate([np.where(going, moves.sum(axis=1), 1.0), np.ones(count + 2)])
        moving = np.concatenate([going, np.ones(count, bool), [False, False]])
        steps = sparse.vstack([rows_scaled(moves, going / departures[:size]), chain.matrix[start.states]], "coo")
        if goal is None:
            ends = np.flatnonzero(moving)
            gains = np.concatenate([chain.holding, chain.holding[start.states]])[ends] / departures[ends]
        else:
            ends, gains = np.flatnonzero(goal), np.ones(np.count_nonzero(goal))
        rows = np.concatenate([steps.row, np.full(count, source), ends])
        columns = np.concatenate([steps.col, np.arange(size, source), np.full(len(ends), sink)])
        entries = np.concatenate([steps.data, start.weights, gains]), (rows, columns)
        weights = compact(sparse.coo_array(entries, shape=(sink + 1, sink + 1)))
        live = np.isfinite(distances(weights, np.array([source])) + distances(weights.T.tocsr(), np.array([sink])))
        return cls(rows_scaled(weights, live), source, sink, live, start, moving, departures, goal is None)

    @property
    def size(self) -> int:
        return len(self.live)

    @property
    def copies(self) -> slice:
        return slice(self.size - 2 - len(self.start.states), self.size - 2)

    @property
    def inner(self) -> Indices:
        """The live nodes other than the sink."""
        nodes = np.flatnonzero(self.live)
        return nodes[nodes != self.sink]

    @property
    def gains(self) -> Array:
        """The weight of the edge from each node to the sink."""
        return self.weights @ (np.arange(self.size) == self.sink)

    @functools.cached_property
    def orders(self) -> tuple[Indices, Indices]:
        """Two orders of the inner nodes: away from the sink, and towards it.

        Both keep to SciPy's numbering of the strong components, which puts a component after those that it leads
        to, so one sweep settles a graph that has no cycle.
        """
        nodes = self.inner
        component = csgraph.connected_components(self.weights, connection="strong")[1][nodes]
        distance = distances(self.weights.T.tocsr(), np.array([self.sink]))[nodes]
        return nodes[np.lexsort((distance, component))], nodes[np.lexsort((-distance, component))]

    def at_nodes(self, values: Array) -> Array:
        """A number for each state as one for each node; the source and the sink get 0."""
        return np.concatenate([values, values[self.start.states], [0.0, 0.0]])

    def reversed(self) -> "PathGraph":
        """The same paths from the other end, and so the same total."""
        return replace(self, weights=rows_scaled(self.weights.T.tocsr(), self.live), source=self.sink, sink=self.source)

    def discounted(self, odds: Array) -> "PathGraph":
        """The graph in which a path is lost at each node with these odds."""
        return replace(self, weights=rows_scaled(self.weights, 1 / (1 + odds)), losses=odds / (1 + odds))
