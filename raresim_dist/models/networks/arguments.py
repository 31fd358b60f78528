"""The arguments of a `Network`, checked and brought to one form."""

import numbers
import os
import re
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from raresim_dist.errors import InputError, real, suggest
from raresim_dist.models.files.graph import Graph, from_edge_list, from_networkx, spelled
from raresim_dist.models.files.tables import plain_name
from raresim_dist.models.limit_states.copula import Copula
from raresim_dist.streams import Array


def graph_of(graph: Any) -> Graph:
    if isinstance(graph, Graph):
        return graph
    if isinstance(graph, str | os.PathLike):
        from raresim_dist.models.files.graphs import read_graph

        return read_graph(os.fspath(graph))
    if hasattr(graph, "is_directed"):
        return from_networkx(graph)
    if not _is_list(graph):
        raise InputError("", f"must be a list of links, a networkx graph or the path of a file, not {graph!r}")
    return from_edge_list(graph)


def terminals_of(terminals: Any, graph: Graph) -> list[int]:
    """The nodes that are meant, in ascending order. "id:7" and "name:7" settle what 7 alone would leave open."""
    if isinstance(terminals, str) and terminals.casefold() == "all":
        return list(range(len(graph.ids)))
    if not _is_list(terminals):
        raise InputError("", f"must be `all` or a list of at least two nodes, not {terminals!r}")
    terminals = list(terminals)
    words = [spelled(terminal) for terminal in terminals]
    by_name, by_id = _lookup("name", graph.names), _lookup("id", graph.ids)
    # Labels 1 to n on ids 0 to n − 1 are common. If only one of the two has every terminal, that one is meant.
    complete = [lookup for lookup in (by_name, by_id) if all(word in lookup for word in words)]
    nodes = set()
    for terminal, word in zip(terminals, words, strict=True):
        found = sorted({node for lookup in complete or (by_name, by_id) for node in lookup.get(word, ())})
        if not found and isinstance(terminal, bool):
            raise InputError("", f"{word} is not a node; YAML reads NO, ON and the like as truth values, so quote them")
        if not found:
            raise InputError("", f"{word!r} is not a node of the graph; {suggest(word, {*graph.names})}")
        if len(found) > 1:
            choices = " or ".join(f"'id:{graph.ids[node]}' (named {graph.names[node]})" for node in found[:10])
            raise InputError("", f"{word!r} could be any of {len(found)} nodes; write {choices}")
        nodes.add(found[0])
    if len(nodes) < 2:
        raise InputError("", f"must be `all` or at least two different nodes, not {words}")
    return sorted(nodes)


def _lookup(prefix: str, words: Iterable[str]) -> Mapping[str, list[int]]:
    lookup = defaultdict(list)
    for node, word in enumerate(words):
        lookup[word].append(node)
        lookup[f"{prefix}:{word}"].append(node)
    return lookup


def failure_of(failure: Any, graph: Graph) -> Array:
    """The failure probability of each link."""
    links = len(graph.ends)
    if isinstance(failure, str):
        values = _attribute(failure, graph)
    elif _is_list(failure):
        values = list(failure)
    else:
        return np.full(links, real("", failure, least=0, most=1))
    if len(values) != links:
        raise InputError("", f"has {len(values)} probabilities for {links} links; give one for each, or one number")
    for link, value in enumerate(values):
        if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 <= float(value) <= 1:
            raise InputError("", f"{graph.link_name(link)} has {value!r}, which is not a probability from 0 to 1")
    return np.array(values, float)


def _attribute(name: str, graph: Graph) -> list[Any]:
    alike = [name] if name in graph.attributes else [key for key in graph.attributes if _alike(key, name)]
    if len(alike) != 1:
        cure = suggest(name, graph.attributes) if graph.attributes else "they have none, so give a number or a list"
        raise InputError("", f"{name!r} is not an attribute of the links; {cure}")
    values = graph.attributes[alike[0]]
    if isinstance(values, InputError):
        raise values
    for link in range(len(graph.ends)):
        if link not in values:
            raise InputError("", f"{graph.link_name(link)} has no {name!r}; give every link one")
    return [_number(values[link]) for link in range(len(graph.ends))]


def _alike(one: str, other: str) -> bool:
    return plain_name(one) == plain_name(other)


def _number(value: Any) -> Any:
    """Files often declare numbers as text."""
    is_number = isinstance(value, str) and re.fullmatch(r"\s*[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?\s*", value)
    return float(value) if is_number else value


def correlation_of(correlation: Any, links: int) -> float | Array:
    """One number if all pairs of links share it, and otherwise the matrix."""
    matrix = Copula(correlation, links).correlation
    if not isinstance(matrix, np.ndarray):
        return matrix or 0.0
    pairs = np.unique(matrix[np.triu_indices(links, 1)])
    return matrix if pairs.size > 1 else float(pairs.sum())


def _is_list(value: object) -> bool:
    return (
        isinstance(value, Iterable) and not isinstance(value, str | bytes | Mapping) and getattr(value, "ndim", 1) > 0
    )
