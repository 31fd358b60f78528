"""The part of a network that chance decides, in the form that kernels read."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse import csgraph

from raresim_dist.formats.graphs.graph import Indices
from raresim_dist.streams import Array

Flags = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class ProbabilisticGraph:
    """A connected multigraph with no loops, whose links all fail with a probability strictly between 0 and 1.

    Link e joins the nodes `ends[e]`, and is link `links[e]` of the user's graph. Node 0 is a terminal, and nodes
    and links are numbered outwards from it.
    """

    ends: Indices
    terminal: Flags
    failure: Array
    links: Indices

    @property
    def size(self) -> int:
        return len(self.ends)

    @cached_property
    def rates(self) -> Array:
        """A link that is repaired at this rate from time 0 is still down at time 1 with its failure probability."""
        return -np.log(self.failure)


def adjacency(ends: Indices, nodes: int, weights: NDArray | None = None) -> sparse.csr_array:
    """A symmetric matrix, in which the weights of parallel links add up."""
    weights = np.ones(len(ends), np.int32) if weights is None else weights
    one, other = ends.T.astype(np.int32)
    one_way = sparse.csr_array((weights, (one, other)), shape=(nodes, nodes))
    return one_way + one_way.T


def components(ends: Indices, nodes: int) -> Indices:
    return csgraph.connected_components(adjacency(ends, nodes), directed=False)[1].astype(np.int64)


def probabilistic_graph(ends: Indices, nodes: int, terminals: Indices, failure: Array) -> ProbabilisticGraph:
    """Contract the links that never fail; drop those that always do, loops, and all that no terminal can reach."""
    merged = components(ends[failure == 0], nodes)
    ends, terminals = merged[ends], merged[terminals]
    links = np.flatnonzero((failure < 1) & (ends[:, 0] != ends[:, 1]))
    reached = csgraph.breadth_first_order(adjacency(ends[links], nodes), terminals[0], return_predecessors=False)
    number = np.full(nodes, -1, np.int64)
    number[reached] = np.arange(reached.size)
    ends = np.sort(number[ends], axis=1)
    links = links[ends[links, 0] >= 0]
    links = links[np.lexsort(ends[links].T)]
    return ProbabilisticGraph(ends[links], np.isin(reached, terminals), failure[links], links)
