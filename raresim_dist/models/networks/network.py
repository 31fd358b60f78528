"""The unreliability of a network. Kroese, Taimre and Botev, "Handbook of Monte Carlo Methods", chapter 16."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy import special

from raresim_dist.errors import error_prefix
from raresim_dist.formats.graphs.graph import Indices
from raresim_dist.models.base import Settled
from raresim_dist.models.networks.arguments import graph_of, terminals_of
from raresim_dist.models.networks.bottleneck import connection_times
from raresim_dist.models.networks.exact import unreliability
from raresim_dist.models.networks.links import links_of
from raresim_dist.models.networks.probabilistic_graph import ProbabilisticGraph, components, probabilistic_graph
from raresim_dist.models.networks.reduction import Reduction, reduced
from raresim_dist.models.scored import Scored
from raresim_dist.streams import Array


@dataclass(frozen=True, eq=False)
class Network(Scored):
    """P(the links that work do not connect all `terminals`).

    `graph` is a list of links, a networkx graph, a DataFrame or the path of a file. `terminals` is "all", or a list
    of names or ids. `failure` is one probability, one for each link (as a list, a Series or a mapping {(a, b): p}),
    or the name of an attribute of the links. `correlation` is
    that of a Gaussian copula, as one number or a matrix: a link is down when its normal is above a threshold.

    >>> round(Network([["a", "b"], ["a", "b"], ["b", "c"]], ["a", "c"], [0.1, 0.2, 0.5]).exact(), 12)
    0.51
    """

    graph: Any
    terminals: Any
    failure: Any
    correlation: Any = 0.0
    _terminal_nodes: Indices = field(init=False, repr=False)
    _warnings: list[str] = field(init=False, repr=False)

    level = 1.0

    def __post_init__(self) -> None:
        with error_prefix("graph"):
            graph = graph_of(self.graph)
        with error_prefix("terminals"):
            nodes = terminals_of(self.terminals, graph)
        links = links_of(graph, self.failure, self.correlation)
        terminals = "all" if len(nodes) == len(graph.ids) else tuple(f"id:{graph.ids[node]}" for node in nodes)
        self._set(graph=links.graph, terminals=terminals, failure=links.failure, correlation=links.correlation)
        self._set(_terminal_nodes=np.array(nodes), _warnings=links.warnings)

    def identity(self) -> list[Any]:
        return ["Network", self.graph.names, self.graph.ends, self._terminal_nodes, self.failure, self.correlation]

    def warnings(self) -> list[str]:
        return list(self._warnings)

    @property
    def independent(self) -> bool:
        return not np.any(self._core_correlation)

    @cached_property
    def core(self) -> ProbabilisticGraph:
        """What estimators work on. It means nothing if the answer is settled."""
        return probabilistic_graph(self.graph.ends, len(self.graph.ids), self._terminal_nodes, self.failure)

    @cached_property
    def reduction(self) -> Reduction:
        """A smaller graph with the same answer, if links are independent."""
        return reduced(self.core)

    def settled(self) -> Settled | None:
        if not self._connected_by(self.failure < 1):
            return Settled(1.0, "the terminals are apart even when every link that can work does")
        if self._connected_by(self.failure == 0):
            return Settled(0.0, "links that never fail connect the terminals")
        return None

    def exact(self) -> float | None:
        if settled := self.settled():
            return settled.value
        correlation = self._core_correlation
        if self.independent:
            return unreliability(self.reduction.core)
        return unreliability(self.core, correlation) if isinstance(correlation, float) else None

    @property
    def dimension(self) -> int:
        return self.core.size

    @property
    def seconds_per_score(self) -> float:
        return 1e-8 * self.dimension * (1 + self.dimension / 1000)

    def scores(self, normals: Array) -> Array:
        """The time at which the terminals connect, if each link is repaired at its time in `repair_times`."""
        mixing, scale, shift, common = self._latent
        draws = np.ascontiguousarray(normals if mixing is None else normals @ mixing, float)
        return connection_times(self.core.ends, self.core.terminal, draws, scale, shift, common)

    def repair_times(self, normals: Array) -> Array:
        """For each row of independent normals, a time for each link of `core`. It is down if that is 1 or more."""
        mixing, scale, shift, common = self._latent
        draws = normals if mixing is None else normals @ mixing
        return scale * (draws + common * draws.sum(axis=1, keepdims=True)) + shift

    @cached_property
    def _latent(self) -> tuple[Array | None, Array, Array, float]:
        """A link's time is its normal over its threshold, so that cuts keep their order of likelihood at any level.

        A threshold below 1 shifts the normal instead. Normals are correlated by the symmetric root of the matrix.
        """
        thresholds, correlation, links = -special.ndtri(self.core.failure), self._core_correlation, self.core.size
        scale = 1 / np.maximum(thresholds, 1)
        shift = 1 - thresholds * scale
        if isinstance(correlation, np.ndarray):
            values, vectors = np.linalg.eigh(correlation + np.eye(links))
            return vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T, scale, shift, 0.0
        own = max(math.sqrt(1 - correlation), 1e-100)  # a correlation of 1 leaves only the common part
        along_ones = math.sqrt(max(1 + (links - 1) * correlation, 0))
        return None, own * scale, shift, (along_ones / own - 1) / links

    @cached_property
    def _core_correlation(self) -> float | Array:
        """That of two different links of the core: one number, or a matrix with zeros on its diagonal."""
        if isinstance(self.correlation, float):
            return self.correlation if self.core.size > 1 else 0.0
        matrix = self.correlation[np.ix_(self.core.links, self.core.links)]
        np.fill_diagonal(matrix, 0)
        return matrix if matrix.any() else 0.0

    def _connected_by(self, working: np.ndarray) -> bool:
        return not np.ptp(components(self.graph.ends[working], len(self.graph.ids))[self._terminal_nodes])
