"""A search for the likeliest cuts: sets of links whose joint failure parts the terminals.

Links are contracted in random order, reliable ones first, except where that would join all terminals. Every group
of nodes met on the way that holds a terminal is surrounded by a cut, and the likelier a cut is to fail, the likelier
it is to be met (Karger's contraction method). A maximum flow adds the likeliest of all. No estimator needs the list
to be complete in order to be unbiased.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special
from scipy.sparse import csgraph

from raresim_dist import meter
from raresim_dist.estimators.networks.outages import independent_outages
from raresim_dist.formats.graphs.graph import Indices
from raresim_dist.jit import kernel
from raresim_dist.models.networks.probabilistic_graph import Flags, ProbabilisticGraph, adjacency
from raresim_dist.models.networks.union_find import (
    NEVER,
    SIZE,
    TERMINALS,
    clear,
    joined_at,
    new_forest,
    root,
    unite,
)
from raresim_dist.streams import Array, Rng

_SEARCH = 10**6  # links × contractions; a judgement, as are the next three: more finds more cuts, and takes longer
_MOST_CUTS = 20_000  # each adds to the cost of weighing a failure
_NEGLIGIBLE = 1e-6  # of the sum of the probabilities of all cuts met
_FLOWS = 4  # terminals to which a minimum cut is sought, roughly
_FIRST, _MEMBERS, _MARK = range(3)  # what is known of a group of nodes


@dataclass(frozen=True, eq=False)
class Cuts:
    """Cut k is `links[starts[k] : starts[k + 1]]`, and fails with probability exp(logs[k]). First links ascend."""

    links: Indices
    starts: Indices
    logs: Array

    @cached_property
    def log_total(self) -> float:
        return float(special.logsumexp(self.logs))

    @cached_property
    def _cumulative(self) -> Array:
        return np.cumsum(np.exp(self.logs - self.log_total))[:-1]

    def shares(self, links: int) -> Array:
        """For each link, the part of the total that is in cuts through it."""
        parts = np.repeat(np.exp(self.logs - self.log_total), np.diff(self.starts))
        return np.asarray(np.bincount(self.links, parts, links), float)

    def fail_one(self, down: Flags, rows: Indices, rng: Rng) -> None:
        """In each of `rows`, take down one cut, chosen in proportion to its probability."""
        _take_down(self.links, self.starts, np.searchsorted(self._cumulative, rng.random(rows.size)), rows, down)

    def count_down(self, down: Flags) -> Array:
        """How many of the cuts are down in each row. Over exp(log_total), it is how `fail_one` tilts the law."""
        by_first_link = np.searchsorted(self.links[self.starts[:-1]], np.arange(down.shape[1] + 1))
        return _count_down(self.links, self.starts, by_first_link, down)

    def failures(self, graph: ProbabilisticGraph, rng: Rng, n: int) -> tuple[Flags, Array]:
        """Outages in which a cut is down, and the logarithms of weights that add up to about the chance of that."""
        down = independent_outages(graph.failure, rng, n)
        self.fail_one(down, np.arange(n), rng)
        return down, self.log_total - np.log(n * self.count_down(down))


@dataclass(frozen=True)
class CutSearch:
    """Cuts that were `met_once` stand for those never met. `log_left_out` is the probability of those dropped."""

    cuts: Cuts
    met_once: Flags
    log_left_out: float
    work: int


def search_cuts(graph: ProbabilisticGraph, rng: Rng) -> CutSearch:
    runs, nodes = int(np.clip(_SEARCH // graph.size, 4, 1000)), graph.terminal.size
    meter.spend(runs)
    orders = np.argsort(rng.standard_exponential((runs, graph.size)) / graph.rates)
    marks = rng.numpy.integers(2**62, size=graph.size)
    following, groups, logs = _contract(graph.ends, graph.terminal, graph.rates, marks, orders)
    meter.check()
    met = np.flatnonzero(logs > logs.max() + 2 * np.log(_NEGLIGIBLE))
    _, first, meetings = np.unique(groups[met, _MARK], return_index=True, return_counts=True)
    ranked = np.argsort(-logs[met[first]], kind="stable")
    met, once = met[first][ranked], meetings[ranked] == 1
    rest = np.append(np.logaddexp.accumulate(logs[met][::-1])[::-1], -np.inf)
    kept = min(int(np.count_nonzero(rest > rest[0] + np.log(_NEGLIGIBLE))), _MOST_CUTS)
    at_links = np.argsort(graph.ends.ravel(), kind="stable") // 2
    at_starts = np.append(0, np.cumsum(np.bincount(graph.ends.ravel())))
    found, odd = {}, np.zeros(graph.size, bool)
    for group, alone in zip(met[:kept], once, strict=False):
        meter.check()
        cut = _around(at_starts, at_links, following[group // (2 * nodes)], groups[group], odd)
        found[tuple(sorted(cut.tolist()))] = alone
    found |= {tuple(cut.tolist()): False for cut in _minimum_cuts(graph)}
    listed = sorted(found)
    links, starts = np.concatenate(listed), np.cumsum([0, *map(len, listed)])
    cuts = Cuts(links, starts, -np.add.reduceat(graph.rates[links], starts[:-1]))
    return CutSearch(cuts, np.array([found[cut] for cut in listed]), float(rest[kept]), runs)


def _minimum_cuts(graph: ProbabilisticGraph) -> Iterator[Indices]:
    """The likeliest cuts between the first terminal and a few others: those nearest to either end."""
    capacities = np.ceil(graph.rates * (2**29 / graph.rates.sum())).astype(np.int32)
    matrix, others = adjacency(graph.ends, graph.terminal.size, capacities), np.flatnonzero(graph.terminal)[1:]
    for sink in others[:: -max(others.size // _FLOWS, 1)].tolist():
        meter.check()
        spare = matrix - csgraph.maximum_flow(matrix, 0, sink).flow > 0
        for arcs, end in ((spare, 0), (spare.T, sink)):
            inside = np.isin(graph.ends, csgraph.breadth_first_order(arcs, end, return_predecessors=False))
            yield np.flatnonzero(inside[:, 0] != inside[:, 1])


@kernel
def _contract(
    ends: Indices, terminal: Flags, rates: Array, marks: Indices, orders: Indices
) -> tuple[Indices, Indices, Array]:
    """The groups of each run, and the logarithm of the probability of the cut around each, if it holds a terminal.

    A run's groups are its nodes, then its unions. A group's members follow one another from its first, and its
    mark is the xor of those of the links around it.
    """
    nodes, forest = terminal.size, new_forest(terminal)
    following, groups = np.zeros((len(orders), nodes), np.int64), np.zeros((2 * nodes * len(orders), 3), np.int64)
    logs, around = np.full(len(groups), -np.inf), np.zeros(len(groups))
    group_of, last, parts = np.empty(nodes, np.int64), np.empty(nodes, np.int64), np.empty((nodes, 3), np.int64)
    for run in range(len(orders)):
        terminals, base, unions = clear(forest, terminal), 2 * nodes * run, 0
        for node in range(nodes):
            group_of[node], last[node] = base + node, node
            groups[base + node, _FIRST], groups[base + node, _MEMBERS] = node, 1
        for link in orders[run]:
            one, other = root(forest, ends[link, 0]), root(forest, ends[link, 1])
            mine, theirs = forest[one, TERMINALS], forest[other, TERMINALS]
            if one != other and mine + theirs < terminals:
                top, new = unite(forest, one, other, unions), base + nodes + unions
                parts[unions, 0], parts[unions, 1], parts[unions, 2] = group_of[one], group_of[other], mine + theirs
                groups[new, _FIRST], groups[new, _MEMBERS] = groups[group_of[one], _FIRST], forest[top, SIZE]
                following[run, last[one]] = groups[group_of[other], _FIRST]
                group_of[top], last[top], unions = new, last[other], unions + 1
        for link in range(len(ends)):
            for node in ends[link]:
                around[base + node] += rates[link]
                groups[base + node, _MARK] ^= marks[link]
            union = joined_at(forest, ends[link, 0], ends[link, 1])
            if union != NEVER:
                around[base + nodes + union] -= 2 * rates[link]
        for node in range(nodes):
            logs[base + node] = -around[base + node] if terminal[node] else -np.inf
        for union in range(unions):
            new, one, other = base + nodes + union, parts[union, 0], parts[union, 1]
            around[new] += around[one] + around[other]
            groups[new, _MARK] = groups[one, _MARK] ^ groups[other, _MARK]
            logs[new] = -around[new] if parts[union, 2] else -np.inf
        one, other = group_of[root(forest, 0)], -1
        for node in range(nodes):
            if group_of[root(forest, node)] != one:
                other = group_of[root(forest, node)]
        logs[one if groups[one, _MEMBERS] > groups[other, _MEMBERS] else other] = -np.inf  # the two have one cut
    return following, groups, logs


@kernel
def _around(at_starts: Indices, at_links: Indices, following: Indices, group: Indices, odd: Flags) -> Indices:
    """The links with just one end in a group. `odd` is scratch space, all False before and after."""
    cut, count = np.empty(odd.size, np.int64), 0
    for collecting in (False, True):
        node = group[_FIRST]
        for _ in range(group[_MEMBERS]):
            for link in at_links[at_starts[node] : at_starts[node + 1]]:
                if not collecting:
                    odd[link] = not odd[link]
                elif odd[link]:
                    cut[count], odd[link], count = link, False, count + 1
            node = following[node]
    return cut[:count]


@kernel
def _take_down(links: Indices, starts: Indices, chosen: Indices, rows: Indices, down: Flags) -> None:
    for i in range(rows.size):
        for place in range(starts[chosen[i]], starts[chosen[i] + 1]):
            down[rows[i], links[place]] = True


@kernel
def _count_down(links: Indices, starts: Indices, by_first_link: Indices, down: Flags) -> Array:
    counts = np.zeros(len(down))
    for row in range(len(down)):
        for link in range(down.shape[1]):
            if down[row, link]:
                for cut in range(by_first_link[link], by_first_link[link + 1]):
                    place = starts[cut] + 1
                    while place < starts[cut + 1] and down[row, links[place]]:
                        place += 1
                    counts[row] += place == starts[cut + 1]
    return counts
