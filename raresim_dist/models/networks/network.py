"""The unreliability of a network."""

import math
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from raresim_dist.distributions import Distribution, as_distribution
from raresim_dist.errors import error_prefix
from raresim_dist.formats.graphs.graph import Indices
from raresim_dist.models.base import Settled
from raresim_dist.models.networks.arguments import GraphSpec, graph_of, terminals_of
from raresim_dist.models.networks.bottleneck import connection_times
from raresim_dist.models.networks.exact import unreliability
from raresim_dist.models.networks.links import LinkValues, links_of
from raresim_dist.models.networks.probabilistic_graph import Flags, ProbabilisticGraph, components, probabilistic_graph
from raresim_dist.models.networks.reduction import Reduction, reduced
from raresim_dist.models.networks.structure import StructureFunction
from raresim_dist.models.scored import Scored
from raresim_dist.streams import Array

_RANKED = 50  # links in `extra`; a judgement of how many anyone reads


@dataclass(frozen=True, eq=False)
class Network(Scored):
    """The unreliability of a network: P(the links that work do not connect all `terminals`).

    Links are undirected, and each is down with its own probability. `edge_marginals` and `merge_process` serve
    independent links however reliable they are, and narrow graphs have an exact answer.
    Kroese, Taimre and Botev, "Handbook of Monte Carlo Methods", chapter 16.

    When it fails
    -------------
    Nodes never fail, and directed graphs are refused. Correlated links leave only `crude` and the general methods,
    such as `generalized_splitting`. networkx reorders links, so beside one of its graphs a plain list of probabilities
    gets a warning.

    Parameters
    ----------
    graph : list of links, networkx graph, DataFrame or path
        A link is a pair of nodes. A mapping {"file": ..., "sheet": ...} names a sheet of a workbook.
    terminals : "all" or list
        The names or ids of the nodes that must stay connected.
    failure : float, list, Series, mapping or str
        The probability that a link is down: one for all, one for each, a mapping {(a, b): p}, or the name of an
        attribute of the links.
    correlation : float or matrix
        That of a Gaussian copula: a link is down when its normal is above a threshold.

    Examples
    --------
    >>> round(Network([["a", "b"], ["a", "b"], ["b", "c"]], ["a", "c"], [0.1, 0.2, 0.5]).exact(), 12)
    0.51
    """

    graph: GraphSpec
    terminals: str | Iterable[Hashable]
    failure: str | ArrayLike | Mapping[tuple[Hashable, ...], float]
    correlation: ArrayLike = 0.0
    _links: LinkValues = field(init=False, repr=False)
    _terminal_nodes: Indices = field(init=False, repr=False)

    level = 1.0

    def __post_init__(self) -> None:
        with error_prefix("graph"):
            graph = graph_of(self.graph)
        with error_prefix("terminals"):
            nodes = terminals_of(self.terminals, graph)
        links = links_of(graph, self.failure, self.correlation)
        terminals = "all" if len(nodes) == len(graph.ids) else tuple(f"id:{graph.ids[node]}" for node in nodes)
        self._set(graph=links.graph, terminals=terminals, failure=links.failure, correlation=links.correlation)
        self._set(_terminal_nodes=np.array(nodes), _links=links)

    def identity(self) -> list[Any]:
        links = self._links
        return ["Network", links.graph.names, links.graph.ends, self._terminal_nodes, links.failure, links.correlation]

    def warnings(self) -> list[str]:
        return list(self._links.warnings)

    @property
    def independent(self) -> bool:
        return not np.any(self._core_correlation)

    @cached_property
    def core(self) -> ProbabilisticGraph:
        """What estimators work on. It means nothing if the answer is settled."""
        graph = self._links.graph
        return probabilistic_graph(graph.ends, len(graph.ids), self._terminal_nodes, self._links.failure)

    @cached_property
    def reduction(self) -> Reduction:
        """A smaller graph with the same answer, if links are independent."""
        return reduced(self.core)

    @cached_property
    def structure(self) -> StructureFunction:
        """That of `core`."""
        return StructureFunction(self.core)

    def settled(self) -> Settled | None:
        if not self._connected_by(self._links.failure < 1):
            return Settled(1.0, "the terminals are apart even when every link that can work does")
        if self._connected_by(self._links.failure == 0):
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

    def input_laws(self) -> Mapping[str, Sequence[Distribution]]:
        if not self.independent:
            return {}
        laws = {p: as_distribution("failure", {"dist": "bernoulli", "p": p}) for p in set(self._links.failure.tolist())}
        return {"down": [laws[chance] for chance in self._links.failure.tolist()]}

    def inputs_at(self, points: Array) -> Mapping[str, Array]:
        """1 for each link that is down. One that is not in the `core` is NaN."""
        down = np.full((len(points), len(self._links.failure)), np.nan)
        down[:, self.core.links] = self.repair_times(points) >= self.level
        return {"down": down}

    def indicators(self, points: Array) -> dict[str, Flags]:
        """Which links of `core` are pivotal at each point of the event."""
        flags = np.zeros((len(points), self.dimension), bool)
        rows, pivotal = self.structure.failures(self.repair_times(points) >= self.level)
        flags[rows] = pivotal
        return {"pivotal": flags}

    def indicator_findings(self, shares: Mapping[str, Array]) -> dict[str, Any]:
        """The links in order of the share of failures that their repair alone would end."""
        pivotal, graph = shares.get("pivotal", np.zeros(0)), self._links.graph
        ranked = [place for place in np.argsort(-pivotal, kind="stable")[:_RANKED] if pivotal[place] > 0]
        rows = []
        for link, share in zip(self.core.links[ranked], pivotal[ranked].tolist(), strict=True):
            ends = [graph.names[end] for end in graph.ends[link]]
            rows.append({"link": int(link) + 1, "ends": ends, "share": min(share, 1.0)})
        return {"link_shares": rows}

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
        correlation = self._links.correlation
        if not isinstance(correlation, np.ndarray):
            return correlation if self.core.size > 1 else 0.0
        matrix = correlation[np.ix_(self.core.links, self.core.links)]
        np.fill_diagonal(matrix, 0)
        return matrix if matrix.any() else 0.0

    def _connected_by(self, working: np.ndarray) -> bool:
        graph = self._links.graph
        return not np.ptp(components(graph.ends[working], len(graph.ids))[self._terminal_nodes])
