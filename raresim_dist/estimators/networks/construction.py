"""The construction process, on which permutation Monte Carlo and its relatives rest.

All links start down, and link e is repaired at rate −ln q_e, so that at time 1 the network is as in the model.
Given the order of the repairs, the waits between them are independent exponentials, each at the total rate of the
links still awaited, and the chance that the terminals are apart at time 1 is the tail of their sum.

The density of that sum at 1 is the rate at which the last repair arrives. Divided by the total rate of the links
that could make it, it is each one's chance of being down and pivotal, which ranks the links at no further cost.
"""

import math

import numpy as np

from raresim_dist.estimators.networks.base import blocks
from raresim_dist.estimators.networks.exponential_sum import tail
from raresim_dist.formats.graphs.graph import Indices
from raresim_dist.jit import inlined, kernel
from raresim_dist.models.networks.bottleneck import connection_times
from raresim_dist.models.networks.probabilistic_graph import Flags, ProbabilisticGraph
from raresim_dist.models.networks.union_find import Forest, critical_place, joined_at, new_forest
from raresim_dist.streams import Array, Rng

_UNRANKED = 25  # a replication this far below the largest, in logarithms, cannot move the ranking


def repair_times(graph: ProbabilisticGraph, rng: Rng, n: int) -> Array:
    return rng.standard_exponential((n, graph.size)) / graph.rates


def evolve(graph: ProbabilisticGraph, times: Array, merges: bool, start: float = 0.0) -> tuple[Array, Array, float]:
    """For each row of `times`, ln P(apart at time 1 | which links are up at `start`, and the order of the others).

    Also the sum of each link's chance of being pivotal, and the logarithm of its unit. With `merges`, a link is
    no longer awaited once other links have joined its ends.
    """
    repaired = np.count_nonzero(times <= start, axis=1) if start else np.zeros(len(times), np.int64)
    return _evolve(graph.ends, graph.terminal, graph.rates * (1 - start), _sorted_links(times), repaired, merges)


def log_values(graph: ProbabilisticGraph, times: Array, merges: bool, start: float = 0.0) -> Array:
    """The first result of `evolve`, a block of rows at a time so that a budget can stop it."""
    logs, done = np.empty(len(times)), 0
    for size in blocks(len(times), graph.size):
        logs[done : done + size] = evolve(graph, times[done : done + size], merges, start)[0]
        done += size
    return logs


def connected_at(graph: ProbabilisticGraph, times: Array) -> Array:
    return connection_times(graph.ends, graph.terminal, times, np.ones(graph.size), np.zeros(graph.size), 0.0)


def _sorted_links(times: Array) -> Indices:
    """`argsort` of each row, but quicker: a link's number rides in the last bits of its time, which hold no chance."""
    mask = (1 << times.shape[1].bit_length()) - 1
    keys = times.view(np.int64) & ~mask
    keys |= np.arange(times.shape[1])
    keys.view(float).sort()
    keys &= mask
    return keys


@kernel
def _evolve(
    ends: Indices, terminal: Flags, rates: Array, orders: Indices, repaired: Indices, merges: bool
) -> tuple[Array, Array, float]:
    """The first `repaired` links of each order are up from the start."""
    links, forest = len(ends), new_forest(terminal)
    logs, pivotal, log_scale = np.full(len(orders), -np.inf), np.zeros(links), -1e300
    drops, scratch, closing = np.empty(links), np.empty(links), np.empty(links, np.int64)
    alike = not merges and rates.min() == rates.max()  # then only the numbers of repairs matter
    known_from, known = np.full(links, -1), np.empty((links, 2))
    for i in range(len(orders)):
        order, first = orders[i], repaired[i]
        last = critical_place(forest, ends, terminal, order)
        if last < first:  # connected within rounding of the start
            continue
        if not (alike and known_from[last] == first):
            stages = _stages(forest, ends, rates, order, first, last, merges, drops)
            known_from[last], (known[last, 0], known[last, 1]) = first, tail(drops[:stages], scratch)
        logs[i], hazard = known[last, 0], known[last, 1]
        if logs[i] > log_scale:
            for link in range(links):
                pivotal[link] *= math.exp(log_scale - logs[i])
            log_scale = logs[i]
        if logs[i] > log_scale - _UNRANKED:
            closers, closing_rate = 0, 0.0
            for link in order[last:]:
                if joined_at(forest, ends[link, 0], ends[link, 1]) == last:
                    closing[closers], closers, closing_rate = link, closers + 1, closing_rate + rates[link]
            share = math.exp(logs[i] - log_scale) * hazard / closing_rate
            for k in range(closers):
                pivotal[closing[k]] += share
    return logs, pivotal, log_scale


@inlined
def _stages(
    forest: Forest, ends: Indices, rates: Array, order: Indices, first: int, last: int, merges: bool, drops: Array
) -> int:
    """Put in `drops` by how much the total rate of the awaited links falls at each repair, and count the repairs."""
    drops[: last + 1] = 0.0
    for place in range(first, order.size):
        link = np.uint64(order[place])
        awaited_until = joined_at(forest, ends[link, 0], ends[link, 1]) if merges else place
        drops[np.uint64(min(awaited_until, last))] += rates[link]
    stages = 0
    for place in range(first, last + 1):
        drops[stages] = drops[place]
        stages += drops[place] > 0
    return stages
