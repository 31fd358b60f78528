"""Sets of paths, or of trees, that each connect the terminals and have no link in common."""

from collections import defaultdict

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from raresim_dist import meter
from raresim_dist.formats.graphs.graph import Indices
from raresim_dist.models.networks.probabilistic_graph import ProbabilisticGraph
from raresim_dist.models.networks.structure import connecting_tree
from raresim_dist.streams import Rng

_GREEDY = 10**5  # links × packings; a judgement: more may find a tighter bound, and take longer
_EFFORT = 4 * 10**6  # links × paths in one packing; a judgement: fewer paths than could be still give a bound


def packings_of(graph: ProbabilisticGraph, rng: Rng) -> list[list[Indices]]:
    """Candidates to choose from. Each path is an array of links."""
    most = max(_EFFORT // graph.size, 4)
    noises = np.linspace(0, 1, int(np.clip(_GREEDY // graph.size, 2, 64)))
    packings = [_greedy_trees(graph, rng, noise, most) for noise in noises]
    if graph.terminal.sum() == 2:
        sink = int(np.flatnonzero(graph.terminal)[1])
        packings.append(_paths_along(graph, _cheapest_flow(graph, sink, most), sink))
    return packings


def _greedy_trees(graph: ProbabilisticGraph, rng: Rng, noise: float, most: int) -> list[Indices]:
    """One tree after another, each with reliable links first, more or less."""
    order = np.argsort(rng.standard_exponential(graph.size) ** noise / graph.rates, kind="stable")
    trees: list[Indices] = []
    while len(trees) < most and (tree := connecting_tree(graph, order)).any():
        meter.spent(1)
        trees.append(np.flatnonzero(tree))
        order = order[~tree[order]]
    return trees


def _cheapest_flow(graph: ProbabilisticGraph, sink: int, most: int) -> Indices:
    """For each link, +1 or −1 if the most reliable among the largest sets of disjoint paths runs along or against it.

    Shortest paths are added one at a time, and may undo parts of earlier ones. Heights on the nodes keep the cost
    of that from being negative (Suurballe's method).
    """
    nodes, flow = graph.terminal.size, np.zeros(graph.size, np.int64)
    costs, heights = -np.log1p(-graph.failure), np.zeros(nodes)
    costs = costs / costs.max() + 1e-9  # rounding must not make a detour free
    for _ in range(most):
        links, ways = np.nonzero(flow[:, None] != [1, -1])
        tails, heads = graph.ends[links, ways], graph.ends[links, 1 - ways]
        lengths = np.maximum(np.where(flow[links], -costs[links], costs[links]) + heights[tails] - heights[heads], 0)
        ranked = np.argsort(lengths, kind="stable")
        pairs, firsts = np.unique((tails * nodes + heads)[ranked], return_index=True)
        arcs = ranked[firsts]  # the shortest from each node to each other
        matrix = sparse.csr_array((lengths[arcs], (tails[arcs], heads[arcs])), shape=(nodes, nodes))
        distances, before = csgraph.dijkstra(matrix, indices=0, return_predecessors=True)
        if np.isinf(distances[sink]):
            break
        meter.spent(1)
        heights += np.minimum(distances, distances[sink])
        route = [sink]
        while route[-1]:
            route.append(int(before[route[-1]]))
        used = arcs[np.searchsorted(pairs, np.array(route[1:]) * nodes + route[:-1])]
        flow[links[used]] += 1 - 2 * ways[used]
    return flow


def _paths_along(graph: ProbabilisticGraph, flow: Indices, sink: int) -> list[Indices]:
    leaving = defaultdict(list)
    for link in np.flatnonzero(flow):
        tail, head = graph.ends[link, :: flow[link]]
        leaving[tail].append((link, head))
    paths = []
    while leaving[0]:
        steps = [leaving[0].pop()]
        while steps[-1][1] != sink:
            steps.append(leaving[steps[-1][1]].pop())
        paths.append(np.array([link for link, _ in steps]))
    return paths
