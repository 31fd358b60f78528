"""The structure function of a network: whether an outage cuts its terminals apart, and which links are pivotal.

An outage is a row of flags, one for each link. Most leave the network whole, and that is seen without a search:
of 64 trees that each connect the terminals, one has usually lost no link.
"""

import numpy as np
from numpy.typing import NDArray

from raresim_dist import meter
from raresim_dist.formats.graphs.graph import Indices
from raresim_dist.jit import kernel
from raresim_dist.models.networks.probabilistic_graph import Flags, ProbabilisticGraph
from raresim_dist.models.networks.union_find import (
    TERMINALS,
    clear,
    critical_place,
    joined_at,
    new_forest,
    root,
    unite,
)
from raresim_dist.streams import Rng

_TREES = 64  # one for each bit of a word


def connecting_tree(graph: ProbabilisticGraph, order: Indices) -> Flags:
    """The links that connect the terminals when links are added in `order`; none, if they never connect."""
    return _tree(graph.ends, graph.terminal, np.ascontiguousarray(order))


@kernel
def _tree(ends: Indices, terminal: Flags, order: Indices) -> Flags:
    forest, chosen = new_forest(terminal), np.zeros(len(ends), np.bool_)
    degree, links_at = np.zeros(terminal.size, np.int64), np.zeros(terminal.size, np.int64)  # combined by xor
    for place in range(critical_place(forest, ends, terminal, order) + 1):
        link = order[place]
        if joined_at(forest, ends[link, 0], ends[link, 1]) == place:
            chosen[link] = True
            for node in ends[link]:
                degree[node], links_at[node] = degree[node] + 1, links_at[node] ^ link
    for node in range(terminal.size):
        while degree[node] == 1 and not terminal[node]:  # prune the branch that ends here
            link, degree[node] = links_at[node], 0
            chosen[link], node = False, ends[link, 0] + ends[link, 1] - node
            degree[node], links_at[node] = degree[node] - 1, links_at[node] ^ link
    return chosen


class StructureFunction:
    """That of one graph. Its trees change how long it takes, and never its value."""

    def __init__(self, graph: ProbabilisticGraph, trees: int = _TREES) -> None:
        self.graph, self.trees = graph, np.full(graph.size, 2**_TREES - 2**trees, np.uint64)  # a missing tree is broken
        uses, rng = np.zeros(graph.size), Rng()
        for bit in range(trees):
            meter.check()
            tree = connecting_tree(graph, np.argsort(uses + rng.standard_exponential(graph.size) / graph.rates))
            self.trees[tree] |= np.uint64(1 << bit)
            uses += tree

    def failures(self, down: Flags) -> tuple[Indices, Flags]:
        """The rows in which the terminals are apart and, for each, the links whose repair alone would join them."""
        rows, pivotal = np.empty(len(down), np.int64), np.empty_like(down)
        count = _find_failures(self.graph.ends, self.graph.terminal, self.trees, down, rows, pivotal)
        return rows[:count], pivotal[:count]


@kernel
def _find_failures(
    ends: Indices, terminal: Flags, trees: NDArray[np.uint64], down: Flags, rows: Indices, pivotal: Flags
) -> int:
    forest, count = new_forest(terminal), 0
    for row in range(len(down)):
        broken = np.uint64(0)
        for link in range(len(ends)):
            broken |= trees[link] * np.uint64(down[row, link])
        if ~broken:
            continue
        terminals = clear(forest, terminal)
        for link in range(len(ends)):
            if not down[row, link]:
                one, other = root(forest, ends[link, 0]), root(forest, ends[link, 1])
                if one != other:
                    unite(forest, one, other, link)
        if forest[root(forest, 0), TERMINALS] == terminals:
            continue
        for link in range(len(ends)):
            pivotal[count, link] = False
            if down[row, link]:
                one, other = root(forest, ends[link, 0]), root(forest, ends[link, 1])
                pivotal[count, link] = one != other and forest[one, TERMINALS] + forest[other, TERMINALS] == terminals
        rows[count], count = row, count + 1
    return count
