"""A smaller network that fails just as often: links in series or in parallel become one, and dead ends go."""

from dataclasses import dataclass

import numpy as np

from raresim_dist import meter
from raresim_dist.formats.graphs.graph import Indices
from raresim_dist.models.networks.probabilistic_graph import ProbabilisticGraph, probabilistic_graph
from raresim_dist.streams import Array

# The doubles next to 0 and to 1, since a link of a probabilistic graph neither always works nor always fails.
_LEAST = 5e-324
_MOST = 1 - 2.0**-53


@dataclass(frozen=True, eq=False)
class Reduction:
    """Link e went into link `into[e]` of `core`. When that is down, repairing e mends it with chance `mends[e]`."""

    core: ProbabilisticGraph
    into: Indices
    mends: Array

    def spread(self, pivotal: Array) -> Array:
        """The chances that the original links are down and pivotal, from those of the new ones."""
        return pivotal[self.into] * self.mends


class _ReducibleGraph:
    """A simple graph, and the history of its links: each has gone into a later one, or is its own successor."""

    def __init__(self, graph: ProbabilisticGraph) -> None:
        self.failure, self.successor, self.mends = graph.failure.tolist(), list(range(graph.size)), [1.0] * graph.size
        self.around: list[dict[int, int]] = [{} for _ in graph.terminal]
        for link, (one, other) in enumerate(graph.ends.tolist()):
            self.lay(link, one, other)

    def lay(self, link: int, one: int, other: int) -> None:
        if (twin := self.around[one].get(other)) is not None:
            link = self._combine(link, twin, self.failure[link] * self.failure[twin])
        self.around[one][other] = self.around[other][one] = link

    def bypass(self, node: int) -> list[int]:
        """Remove a node with at most two neighbours, and return them."""
        links, self.around[node] = self.around[node], {}
        for neighbour in links:
            del self.around[neighbour][node]
        if len(links) == 2:
            first, second = links.values()
            a, b = self.failure[first], self.failure[second]
            either = a + b * (1 - a)
            self.mends[first], self.mends[second] = a / either * (1 - b), b / either * (1 - a)
            self.lay(self._combine(first, second, either), *links)
        return list(links)

    def _combine(self, first: int, second: int, failure: float) -> int:
        self.successor[first] = self.successor[second] = link = len(self.failure)
        self.failure.append(min(max(failure, _LEAST), _MOST))
        self.successor.append(link)
        self.mends.append(1.0)
        return link


def reduced(graph: ProbabilisticGraph) -> Reduction:
    links, waiting = _ReducibleGraph(graph), list(range(graph.terminal.size))
    while waiting:
        meter.check()
        if not graph.terminal[node := waiting.pop()] and len(links.around[node]) <= 2:
            waiting += links.bypass(node)
    left = np.array([(a, b, link) for a, around in enumerate(links.around) for b, link in around.items() if a < b])
    smaller = probabilistic_graph(
        left[:, :2], graph.terminal.size, np.flatnonzero(graph.terminal), np.take(links.failure, left[:, 2])
    )
    into, mends = np.zeros(len(links.failure), np.int64), np.zeros(len(links.failure))
    into[left[smaller.links, 2]], mends[left[:, 2]] = np.arange(smaller.size), 1.0
    for link, successor in reversed(list(enumerate(links.successor))):
        if successor != link:
            into[link], mends[link] = into[successor], links.mends[link] * mends[successor]
    return Reduction(smaller, into[: graph.size], mends[: graph.size])
