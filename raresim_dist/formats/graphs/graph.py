"""A graph as the user gave it: named nodes, and links in their order, with parallel links and loops kept."""

import numbers
import re
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from raresim_dist.errors import InputError
from raresim_dist.formats.labelled import spelled
from raresim_dist.formats.tables.fields import parts_in_one, refuse_factor
from raresim_dist.formats.text import file_error

MOST_LINKS = 10**6  # a judgement: far more than can be simulated
DEEPEST = 50  # levels of nesting in a file; real ones have a few, and networkx reads them by recursion
UNDIRECTED_ONLY = "the graph is directed, but a link of a Network works both ways"
_NUMBER = re.compile(r"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*")

Indices = NDArray[np.int64]
Link = tuple[Hashable, Hashable, Mapping[str, Any]]


@dataclass(frozen=True, eq=False)
class Graph:
    """Node i has `ids[i]` and `names[i]`; link e joins the two nodes `ends[e]`.

    `attributes` has, by name, the value of each link that has one. A column of a table that is not all numbers
    is there as the error that says why, since it matters only if that column is asked for.
    """

    ids: Sequence[str] = field(repr=False)
    names: Sequence[str] = field(repr=False)
    ends: Indices
    attributes: Mapping[str, Mapping[int, Any] | InputError] = field(default_factory=dict, repr=False)
    notes: Sequence[str] = field(default=(), repr=False, compare=False)
    """What reading its file skipped or decided."""
    source: str | None = field(default=None, repr=False, compare=False)
    """The file or table that it was read from."""
    rows: Sequence[str] | None = field(default=None, repr=False, compare=False)
    """The label of each link, where it was a row of a DataFrame."""
    texts: Mapping[str, Sequence[str]] = field(default_factory=dict, repr=False, compare=False)
    """The columns of its table that give each link a name of its own."""
    reordered: bool = field(default=False, repr=False, compare=False)
    """Whether its links may be in another order than the one in which the user added them, as in networkx."""
    in_order: Sequence[object] = field(default=(), repr=False, compare=False)
    """Arrays that are known to follow the order of its links all the same."""

    @classmethod
    def of(cls, links: Iterable[Link], nodes: Mapping[Any, Mapping[str, Any]] | None = None) -> "Graph":
        """Nodes come in the order of `nodes`, and then as links mention them. A node's name is its label, if any."""
        nodes = nodes or {}
        index = {node: place for place, node in enumerate(nodes)}
        ends: list[tuple[int, int]] = []
        attributes: dict[str, dict[int, Any]] = {}
        for place, (one, other, values) in enumerate(links):
            check_size(place + 1)
            ends.append((index.setdefault(one, len(index)), index.setdefault(other, len(index))))
            for name, value in values.items():
                attributes.setdefault(str(name), {})[place] = value
        if not ends:
            raise InputError("", "has no links")
        ids = tuple(map(spelled, index))
        names = tuple(_name(node, nodes.get(node, {})) for node in index)
        return cls(
            ids, names, np.array(ends, np.int64), {name: _numbers(name, attributes[name]) for name in attributes}
        )

    def link_name(self, link: int) -> str:
        one, other = self.ends[link]
        return f"link {link + 1} ({self.names[one]} – {self.names[other]})"


def _numbers(name: str, values: Mapping[int, Any]) -> dict[int, Any] | InputError:
    """Files often declare numbers as text, and a name such as `failure (%)` gives their unit."""
    try:
        refuse_factor(name)
    except InputError as error:
        return InputError(error.key, error.problem)
    parts, found = parts_in_one(name), {}
    for link, value in values.items():
        number = float(value) if isinstance(value, str) and _NUMBER.fullmatch(value) else value
        found[link] = number / parts if parts > 1 and isinstance(number, numbers.Real) else number
    return found


def check_size(links: int) -> None:
    if links > MOST_LINKS:
        raise InputError("", f"has more than {MOST_LINKS:,} links, which is the limit")


def declared_graph(path: Path | str, nodes: Iterable[tuple[int, str]], links: Iterable[tuple[int, str, str]]) -> Graph:
    """The graph of a file that lists its nodes before its links. Each comes with the number of its line."""
    declared: dict[str, Mapping[str, Any]] = {}
    for line, node in nodes:
        if not node or node in declared:
            raise file_error(path, line, f"the node {node!r} is declared twice" if node else "a node has no id")
        declared[node] = {}

    def checked(line: int, one: str, other: str) -> Link:
        for node in (one, other):
            if node not in declared:
                raise file_error(path, line, f"this link ends at {node!r}, which is not among the nodes")
        return one, other, {}

    return Graph.of((checked(*link) for link in links), declared)


def _name(node: object, values: Mapping[str, Any]) -> str:
    labels = (spelled(values[key]) for key in ("label", "Label", "name", "Name") if key in values)
    return next(filter(None, labels), spelled(node))


def from_networkx(graph: Any) -> Graph:
    """Links come in the order of `graph.edges`."""
    if graph.is_directed():
        raise InputError("", f"{UNDIRECTED_ONLY}; pass graph.to_undirected()")
    return replace(Graph.of(graph.edges(data=True), graph.nodes), reordered=True)


def from_edge_list(rows: Iterable[Any]) -> Graph:
    """A row is two nodes, and perhaps a mapping of attributes, or a number, which is the attribute `failure`."""
    return Graph.of(_link(place, row) for place, row in enumerate(rows, 1))


def _link(place: int, row: Any) -> Link:
    fields = list(row) if isinstance(row, Sequence | np.ndarray) and not isinstance(row, str) else []
    values = fields[2] if len(fields) == 3 else {}
    if isinstance(values, numbers.Real):
        values = {"failure": values}
    named = all(node is not None and node == node and not isinstance(node, Mapping) for node in fields[:2])
    if len(fields) not in (2, 3) or not isinstance(values, Mapping) or not named:
        raise InputError("", f"link {place} is {row!r}; write two nodes, such as [a, b] or [a, b, {{failure: 0.01}}]")
    return spelled(fields[0]), spelled(fields[1]), values
