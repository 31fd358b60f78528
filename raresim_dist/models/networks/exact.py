"""The exact unreliability of a narrow network, by a sweep over the partitions of its frontier.

Links are decided one at a time. All that matters of those decided is how they join the frontier, the nodes with
links on both sides, and which of its groups hold a terminal. When such a group leaves the frontier the network has
failed. Only probabilities are added and multiplied, never subtracted, so 1e-29 has as many digits as 0.1.
"""

import math

import numpy as np
from scipy import sparse, special

from raresim_dist.models.networks.probabilistic_graph import ProbabilisticGraph, adjacency
from raresim_dist.streams import Array

MOST_LINKS = 1000  # a judgement, as are the other limits: they keep an exact answer cheap beside a run
WIDEST = 12  # nodes on the frontier; each takes 5 bits of a partition's key
MOST_PARTITIONS = 10**6  # over the whole sweep
_POINTS_PER_PARTITION = 40  # carrying this many quadrature points costs as much as the partition itself
_MOST_POINTS = 4000  # of the quadrature over a common normal
_STARTS = 8  # nodes from which a greedy order is tried


def unreliability(graph: ProbabilisticGraph, correlation: float = 0.0) -> float | None:
    """None past the limits above. Links with one positive correlation are independent given a common normal."""
    if graph.size > MOST_LINKS or not 0 <= correlation < 1:
        return None
    if correlation == 0:
        return _sweep(graph, graph.failure[:, None], 1 - graph.failure[:, None], np.ones(1))
    shared, own, thresholds = math.sqrt(correlation), math.sqrt(1 - correlation), -special.ndtri(graph.failure)
    step = 0.7 / math.sqrt(1 + graph.size * (shared / own) ** 2)  # the trapezoid rule is then exact to rounding
    highest = min(max(thresholds.max(), 0) / shared + 9, 39)
    if highest + 9 > step * _MOST_POINTS:
        return None
    common = np.arange(-9, highest, step)
    margins = (thresholds[:, None] - shared * common) / own
    weights = step * np.exp(-(common**2) / 2) / math.sqrt(2 * math.pi)
    return _sweep(graph, special.ndtr(-margins), special.ndtr(margins), weights)


def _sweep(graph: ProbabilisticGraph, down: Array, up: Array, weights: Array) -> float | None:
    """In each row of `groups`, a node has the place of its group's first node; `marked` groups hold a terminal."""
    if (order := _narrow_order(graph)) is None:
        return None
    waiting, unseen = np.bincount(graph.ends.ravel()), int(graph.terminal.sum())
    groups, marked, mass = np.zeros((1, 0), np.int8), np.zeros((1, 0), bool), weights[None, :]
    frontier: list[int] = []
    failed, allowance = 0.0, MOST_PARTITIONS / (1 + weights.size / _POINTS_PER_PARTITION)
    for link in order:
        ends, count = graph.ends[link].tolist(), len(groups)
        if (allowance := allowance - count) < 0:
            return None
        for node in (node for node in ends if node not in frontier):
            groups = np.column_stack([groups, np.full(count, len(frontier), np.int8)])
            marked = np.column_stack([marked, np.full(count, graph.terminal[node])])
            frontier.append(node)
            unseen -= int(graph.terminal[node])
        a, b = (slice(place, place + 1) for place in map(frontier.index, ends))
        joined = (groups == groups[:, a]) | (groups == groups[:, b])
        groups = np.vstack([groups, np.where(joined, np.minimum(groups[:, a], groups[:, b]), groups)])
        marked = np.vstack([marked, marked | (joined & (marked[:, a] | marked[:, b]))])
        mass = np.vstack([mass * down[link], mass * up[link]])
        undecided = (marked & (groups == np.arange(len(frontier)))).sum(axis=1) + unseen > 1
        waiting[ends] -= 1
        for node in (node for node in ends if waiting[node] == 0):
            place = frontier.index(node)
            frontier.remove(node)
            lost = undecided & marked[:, place] & ((groups == groups[:, [place]]).sum(axis=1) == 1)
            failed, undecided = failed + mass[lost].sum(), undecided & ~lost
            groups, marked = _without(groups, place), np.delete(marked, place, axis=1)
        rows = np.flatnonzero(undecided)
        if rows.size == 0:
            break
        keys = (groups[rows] + 16 * marked[rows]) @ 32 ** np.arange(len(frontier))
        _, first, same = np.unique(keys, return_index=True, return_inverse=True)
        mass = sparse.coo_array((np.ones(rows.size), (same, rows)), shape=(first.size, len(mass))) @ mass
        groups, marked, mass = groups[rows[first]], marked[rows[first]], mass.reshape(first.size, -1)
    return min(float(failed), 1.0)


def _without(groups: np.ndarray, place: int) -> np.ndarray:
    """The partitions after one node has left. If it was the first of its group, the next takes over."""
    groups = np.delete(groups, place, axis=1)
    if groups.shape[1] == 0:
        return groups
    orphans = groups == place
    return np.where(orphans, orphans.argmax(axis=1).astype(np.int8)[:, None], groups - (groups > place))


def _narrow_order(graph: ProbabilisticGraph) -> list[int] | None:
    """The links in the best of a few greedy orders, if that keeps the frontier narrow enough."""
    nodes = graph.terminal.size
    matrix = adjacency(graph.ends, nodes)
    neighbours = [row.tolist() for row in np.split(matrix.indices, matrix.indptr[1:-1])]
    starts = np.unique(np.linspace(0, nodes - 1, _STARTS).astype(int)).tolist()
    cost, visits = min(_greedy_visits(neighbours, start) for start in starts)
    if math.isinf(cost):
        return None
    ranks = np.sort(np.argsort(visits)[graph.ends], axis=1)
    return np.lexsort(ranks.T).tolist()


def _greedy_visits(neighbours: list[list[int]], node: int) -> tuple[float, list[int]]:
    """Always visit the node that widens the frontier least. The cost is a rough count of partitions."""
    unvisited = [len(row) for row in neighbours]  # among each node's neighbours
    visits: dict[int, None] = {}
    frontier: list[int] = []
    cost = 0.0

    def widening(candidate: int) -> tuple[int, int]:
        seen = [other for other in neighbours[candidate] if other in visits]
        return (unvisited[candidate] > 0) - sum(unvisited[other] == 1 for other in seen), -len(seen)

    while len(frontier) < WIDEST:
        visits[node] = None
        for other in neighbours[node]:
            unvisited[other] -= 1
        frontier = [other for other in (*frontier, node) if unvisited[other]]
        if not frontier:
            return cost, list(visits)
        cost += 3.0 ** len(frontier)
        node = min((other for old in frontier for other in neighbours[old] if other not in visits), key=widening)
    return math.inf, []
