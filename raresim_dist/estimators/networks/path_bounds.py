"""Importance sampling within a bound: take disjoint paths between the terminals, and break every one of them.

The network can fail only if each path has a link down, which has the probability u = Π (1 − Π p_e). Outages are
drawn given that, and a replication is u if the terminals are apart and 0 if not, so the relative variance is
u/ℓ − 1. With two terminals there are as many paths as a minimum cut has links, and for equal links u/ℓ stays
bounded as they grow more reliable.

It fails where u is loose: with many long paths, with very unequal links, and with more than two terminals, where
trees take the place of paths and too few are disjoint. It then has few hits, and says so; it is never falsely tight.
Kroese, Taimre and Botev, "Handbook of Monte Carlo Methods", section 16.4.1.
"""

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from scipy import optimize, sparse
from scipy.sparse import csgraph

from raresim_dist.estimators.base import Plan
from raresim_dist.estimators.networks.base import NetworkEstimator, blocks, joined
from raresim_dist.estimators.networks.outages import Judge, connecting_tree, independent_outages, weighted
from raresim_dist.jit import kernel
from raresim_dist.models.files.graph import Indices
from raresim_dist.models.networks import Network
from raresim_dist.models.networks.core import Core, Flags, adjacency
from raresim_dist.statistics.intervals import Reading
from raresim_dist.statistics.sample import Sample
from raresim_dist.streams import Array, Rng
from raresim_dist.streams.lanes import State, below

_PACKINGS = 64


@dataclass(frozen=True)
class PathBounds(NetworkEstimator):
    """It has no settings."""

    def prepare(self, model: Network, rng: Rng) -> Plan:
        core = model.core
        packings = [_packed_trees(core, rng, noise) for noise in np.linspace(0, 1, _PACKINGS)]
        if core.terminal.sum() == 2:
            packings.append(_disjoint_paths(core))
        paths = min(packings, key=lambda packing: _log_bound(core, packing))
        links, log_bound = np.concatenate(paths), _log_bound(core, paths)
        first_down = core.failure[links] / np.concatenate([_broken_from(core, path) for path in paths])
        starts, bound = np.cumsum([0, *map(len, paths)]), max(math.exp(log_bound), 1e-300)
        return Plan(
            {"links": links, "starts": starts, "first_down": first_down, "log_bound": log_bound},
            sum(map(len, packings)),
            Reading(hit_bounds=[(bound, 0.0)]),
            extra={"paths": len(paths), "upper_bound": bound},
            seconds_per_work=4e-9 * core.size,
            work_per_sample=1,
        )

    def sample(self, model: Network, plan: Plan, rng: Rng, n: int) -> Sample:
        core, parts = model.core, []
        judge = plan.derived("judge", lambda: Judge(core))
        for size in blocks(n, core.size):
            down = independent_outages(core.failure, rng, size)
            _break_paths(rng.state, plan["links"], plan["starts"], plan["first_down"], down)
            parts.append(weighted(size, *judge.failures(down), plan["log_bound"]))
        return joined(parts)


@kernel
def _break_paths(state: State, links: Indices, starts: Indices, first_down: Array, down: Flags) -> None:
    """Walk each path up to its first link that is down. The links after that one stay as they were drawn."""
    for row in range(len(down)):
        for path in range(starts.size - 1):
            place = starts[path]
            while place + 1 < starts[path + 1] and not below(state, first_down[place]):
                down[row, links[place]], place = False, place + 1
            down[row, links[place]] = True


def _broken_from(core: Core, path: Indices) -> Array:
    """For each link of a path, the chance that it or a later one is down."""
    return -np.expm1(np.cumsum(np.log1p(-core.failure[path[::-1]])))[::-1]


def _log_bound(core: Core, paths: list[Indices]) -> float:
    return sum(math.log(_broken_from(core, path)[0]) for path in paths)


def _packed_trees(core: Core, rng: Rng, noise: float) -> list[Indices]:
    """Disjoint trees that connect the terminals, taken greedily with reliable links first, more or less."""
    order = np.argsort(rng.standard_exponential(core.size) ** noise / core.rates, kind="stable")
    trees = []
    while (tree := connecting_tree(core, order)).any():
        trees.append(np.flatnonzero(tree))
        order = order[~tree[order]]
    return trees


def _disjoint_paths(core: Core) -> list[Indices]:
    """As many disjoint paths as there can be, and the most reliable such set: a maximum flow of least cost."""
    nodes, sink, arcs = core.terminal.size, int(np.flatnonzero(core.terminal)[1]), np.arange(2 * core.size)
    count = csgraph.maximum_flow(adjacency(core.ends, nodes), 0, sink).flow_value
    tails, heads = core.ends.ravel(), core.ends[:, ::-1].ravel()  # arcs 2e and 2e + 1 are the two ways along link e
    balance = sparse.csr_array((np.repeat([1, -1], arcs.size), (np.append(tails, heads), np.tile(arcs, 2))))
    supply, costs = np.zeros(nodes), np.repeat(-np.log1p(-core.failure), 2)
    supply[[0, sink]] = count, -count
    flow = optimize.linprog(costs / costs.max() + 1e-5, A_eq=balance, b_eq=supply, bounds=(0, 1), method="highs-ds").x
    leaving = defaultdict(list)
    for arc in np.flatnonzero(flow - flow[arcs ^ 1] > 0.5):
        leaving[tails[arc]].append(arc)
    paths = []
    for _ in range(count):
        path = [leaving[0].pop()]
        while heads[path[-1]] != sink:
            path.append(leaving[heads[path[-1]]].pop())
        paths.append(np.array(path) // 2)
    return paths
