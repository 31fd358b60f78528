"""The graph and the terminals of a `Network`, checked and brought to one form."""

import os
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any, TypeAlias

from raresim_dist.errors import InputError, suggest
from raresim_dist.formats.graphs.graph import Graph, from_edge_list, from_networkx
from raresim_dist.formats.labelled import is_frame, spelled
from raresim_dist.models.networks.links import is_list

# A networkx graph and a DataFrame are iterables too.
GraphSpec: TypeAlias = Graph | str | os.PathLike[str] | Mapping[str, Any] | Iterable[Any]

_OPTIONS = ("file", "sheet")


def graph_of(graph: Any) -> Graph:
    if isinstance(graph, Graph):
        return graph
    if isinstance(graph, str | os.PathLike):
        graph = {"file": graph}
    if isinstance(graph, Mapping) and isinstance(graph.get("file"), str | os.PathLike):
        from raresim_dist.formats.graphs.reader import read_graph

        for key in graph:
            if key not in _OPTIONS:
                raise InputError(str(key), f"is not an option of a graph's file; {suggest(key, _OPTIONS)}")
        return read_graph(os.fspath(graph["file"]), graph.get("sheet"))
    if is_frame(graph):
        from raresim_dist.formats.graphs.reader import announced
        from raresim_dist.formats.graphs.table import from_frame

        return announced(from_frame(graph))
    if hasattr(graph, "is_directed"):
        return from_networkx(graph)
    if not is_list(graph):
        raise InputError("", f"must be a list of links, a networkx graph, a DataFrame or a file's path, not {graph!r}")
    return from_edge_list(graph)


def terminals_of(terminals: Any, graph: Graph) -> list[int]:
    """The nodes that are meant, in ascending order. "id:7" and "name:7" settle what 7 alone would leave open."""
    if isinstance(terminals, str) and terminals.casefold() == "all":
        return list(range(len(graph.ids)))
    if not is_list(terminals):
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
