"""Importance sampling for networks, within the bound that disjoint paths give."""

import math
from dataclasses import dataclass

import numpy as np

from raresim_dist.estimators.base import Plan
from raresim_dist.estimators.networks.base import NetworkEstimator, blocks, joined
from raresim_dist.estimators.networks.outages import independent_outages, weighted
from raresim_dist.estimators.networks.packing import packings_of
from raresim_dist.formats.graphs.graph import Indices
from raresim_dist.jit import kernel
from raresim_dist.models.networks import Network
from raresim_dist.models.networks.probabilistic_graph import Flags, ProbabilisticGraph
from raresim_dist.statistics.reading import Reading
from raresim_dist.statistics.sample import Sample
from raresim_dist.streams import Array, Rng
from raresim_dist.streams.lanes import State, below


@dataclass(frozen=True)
class PathBounds(NetworkEstimator):
    """Importance sampling within a bound: take disjoint paths between the terminals, and break every one of them.

    The network can fail only if each path has a link down, which has the probability u = Π (1 − Π p_e). Outages are
    drawn given that, and a replication is u if the terminals are apart and 0 if not, so the relative variance is u/ℓ −
    1. With two terminals there are as many paths as a minimum cut has links, and for equal links u/ℓ stays bounded as
    they grow more reliable.

    Kroese, Taimre and Botev, "Handbook of Monte Carlo Methods", section 16.4.1.

    When it fails
    -------------
    It fails where u is loose: with many long paths, with very unequal links, and with more than two terminals, where
    trees take the place of paths and too few are disjoint. It then has few hits, and says so; it is never falsely
    tight. Links that are correlated are refused.

    Examples
    --------
    >>> from raresim_dist import estimate
    >>> from raresim_dist.models import Network
    >>> bridge = Network([[1, 2], [1, 3], [2, 3], [2, 4], [3, 4]], terminals=[1, 4], failure=1e-4)
    >>> print(f"{estimate(bridge, PathBounds(), samples=2000).estimate:.0e}")
    2e-08
    """

    def prepare(self, model: Network, rng: Rng) -> Plan:
        graph = model.core
        packings = packings_of(graph, rng)
        paths = min(packings, key=lambda packing: _log_bound(graph, packing))
        links, log_bound = np.concatenate(paths), _log_bound(graph, paths)
        first_down = graph.failure[links] / np.concatenate([_broken_from(graph, path) for path in paths])
        starts, bound = np.cumsum([0, *map(len, paths)]), max(math.exp(log_bound), 1e-300)
        return Plan(
            {"links": links, "starts": starts, "first_down": first_down, "log_bound": log_bound},
            sum(map(len, packings)),
            Reading(hit_bounds=[(bound, 0.0)]),
            extra={"paths": len(paths), "upper_bound": bound},
            seconds_per_work=5e-8 + 2e-9 * graph.size,
            work_per_sample=1,
        )

    def sample(self, model: Network, plan: Plan, rng: Rng, n: int) -> Sample:
        graph, parts = model.core, []
        for size in blocks(n, graph.size):
            down = independent_outages(graph.failure, rng, size)
            _break_paths(rng.state, plan["links"], plan["starts"], plan["first_down"], down)
            parts.append(weighted(size, *model.structure.failures(down), plan["log_bound"]))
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


def _broken_from(graph: ProbabilisticGraph, path: Indices) -> Array:
    """For each link of a path, the chance that it or a later one is down."""
    return -np.expm1(np.cumsum(np.log1p(-graph.failure[path[::-1]])))[::-1]


def _log_bound(graph: ProbabilisticGraph, paths: list[Indices]) -> float:
    return sum(math.log(_broken_from(graph, path)[0]) for path in paths)
