"""What a `Network` is told link by link, and which link each value belongs to.

A list has only its order. networkx lists links node by node, not in the order in which they were added, so beside
one of its graphs that order proves nothing: labels or an attribute must confirm it, or the result says so.
"""

import numbers
from collections import defaultdict, deque
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from raresim_dist.caveats import Caveat
from raresim_dist.errors import InputError, error_prefix, real, suggest
from raresim_dist.formats.graphs.graph import Graph
from raresim_dist.formats.labelled import (
    is_default,
    is_frame,
    is_series,
    labels_of,
    places_of,
    spelled,
    symmetric_frame,
)
from raresim_dist.formats.notes import say, say_read
from raresim_dist.formats.tables.fields import plain_name, unit_note
from raresim_dist.models.limit_states.copula import Copula
from raresim_dist.streams import Array

if TYPE_CHECKING:
    import pandas as pd

_NETWORKX_ORDER = "networkx does not keep links in the order in which they were added"
_CURES = {
    "failure": "name an attribute of the links, or give a mapping {(a, b): probability}",
    "correlation": "give a DataFrame whose labels are the pairs (a, b), or the graph as a list of links",
}


@dataclass(frozen=True, eq=False)
class LinkValues:
    """`failure` and `correlation` follow the order of the links of `graph`."""

    graph: Graph
    failure: Array
    correlation: float | Array
    warnings: list[str]


def links_of(graph: Graph, failure: Any, correlation: Any) -> LinkValues:
    with error_prefix("failure"):
        probabilities = failure_of(failure, graph)
    with error_prefix("correlation"):
        matrix = _frame_by_link(correlation, graph, failure) if is_frame(correlation) else correlation
    matrix = correlation_of(matrix, probabilities.size)
    unconfirmed = {}
    if _is_by_position(failure, graph) and np.ptp(probabilities) and not _is_attribute(probabilities, graph):
        unconfirmed["failure"] = probabilities
    if _is_by_position(correlation, graph) and isinstance(matrix, np.ndarray):
        unconfirmed["correlation"] = matrix
    warnings: list[str] = []
    for key in unconfirmed:
        finding = f"model.{key} is taken in the order of graph.edges, and {_NETWORKX_ORDER}"
        warnings.append(Caveat("link_order", finding, cure=f"to be sure, {_CURES[key]}"))
        say(warnings[-1])
    if graph.reordered:  # a grid builds the network again from these very arrays
        checked = {"failure": probabilities, "correlation": matrix}
        graph = replace(graph, in_order=[value for key, value in checked.items() if key not in unconfirmed])
    return LinkValues(graph, probabilities, matrix, warnings)


def failure_of(failure: Any, graph: Graph) -> Array:
    """The failure probability of each link."""
    links = len(graph.ends)
    if isinstance(failure, str):
        values = _attribute(failure, graph)
    elif isinstance(failure, Mapping):
        given = list(failure.values())
        values = [given[place] for place in _places_by_ends(list(failure), graph)]
    elif is_series(failure):
        values = _series_by_link(failure, graph)
    elif is_frame(failure):
        raise InputError("", f"is a DataFrame; give one of its columns, {', '.join(labels_of(failure.columns))}")
    elif is_list(failure):
        values = list(failure)
    else:
        return np.full(links, real("", failure, least=0, most=1))
    if len(values) != links:
        raise InputError("", f"has {len(values)} probabilities for {links} links; give one for each, or one number")
    for link, value in enumerate(values):
        if isinstance(value, bool) or not isinstance(value, numbers.Real) or not 0 <= float(value) <= 1:
            raise InputError("", f"{graph.link_name(link)} has {value!r}, which is not a probability from 0 to 1")
    probabilities = np.array(values, float)
    if _is_by_position(failure, graph) and not _is_attribute(probabilities, graph):
        for name, column in _numeric_attributes(graph).items():
            if np.array_equal(np.sort(column), np.sort(probabilities)):
                problem = f"holds the values of the attribute {name!r} in another order, and {_NETWORKX_ORDER}"
                raise InputError("", f"{problem}; {_CURES['failure']}")
    return probabilities


def correlation_of(correlation: Any, links: int) -> float | Array:
    """One number if all pairs of links share it, and otherwise the matrix."""
    matrix = Copula(correlation, links).correlation
    if not isinstance(matrix, np.ndarray):
        return matrix or 0.0
    pairs = np.unique(matrix[np.triu_indices(links, 1)])
    return matrix if pairs.size > 1 else float(pairs.sum())


def is_list(value: object) -> bool:
    if isinstance(value, str | bytes | Mapping) or is_frame(value):  # a DataFrame would yield its columns' names
        return False
    return isinstance(value, Iterable) and getattr(value, "ndim", 1) > 0


def _is_by_position(given: Any, graph: Graph) -> bool:
    """Whether nothing but its order ties `given` to links whose order the user may not know."""
    if not graph.reordered or any(given is array for array in graph.in_order):
        return False
    if is_frame(given):
        return not (_are_pairs(given.index) or _are_pairs(given.columns))
    return is_list(given) and not is_series(given)


def _attribute(name: str, graph: Graph) -> list[Any]:
    alike = [key for key in graph.attributes if plain_name(key) == plain_name(name)]
    if name not in graph.attributes and len(alike) != 1:
        cure = suggest(name, graph.attributes) if graph.attributes else "they have none, so give a number or a list"
        raise InputError("", f"{name!r} is not an attribute of the links; {cure}")
    name = name if name in graph.attributes else alike[0]
    values = graph.attributes[name]
    if isinstance(values, InputError):
        raise values
    for link in range(len(graph.ends)):
        if link not in values:
            raise InputError("", f"{graph.link_name(link)} has no {name!r}; give every link one")
    if graph.source or unit_note(name):
        say_read(graph.source or "the graph", [f"failure probabilities from {name!r}", *unit_note(name)])
    return [values[link] for link in range(len(graph.ends))]


def _numeric_attributes(graph: Graph) -> dict[str, Array]:
    return {
        name: np.array(list(values.values()), float)
        for name, values in graph.attributes.items()
        if isinstance(values, Mapping)
        and len(values) == len(graph.ends)
        and all(isinstance(value, numbers.Real) for value in values.values())
    }


def _is_attribute(values: Sequence[float] | Array, graph: Graph) -> bool:
    return any(np.array_equal(column, values) for column in _numeric_attributes(graph).values())


def _series_by_link(series: "pd.Series", graph: Graph) -> list[Any]:
    values = series.tolist()
    if len(values) != len(graph.ends) or not all(isinstance(value, numbers.Real) for value in values):
        return values  # the caller refuses them
    if len(set(values)) == 1:
        return values
    if (places := _places_by_labels(series.index, graph)) is not None:
        return [values[place] for place in places]
    if not graph.reordered or _is_attribute(values, graph):
        return values
    own = _numeric_attributes(graph).get(str(series.name))
    if own is not None and sorted(own) == sorted(values):  # the very column that the graph was made with
        return own.tolist()
    cure = "pass the DataFrame itself as the graph, or index the Series by the two ends of each link"
    raise InputError("", f"is a Series whose labels do not say which link is which, and {_NETWORKX_ORDER}; {cure}")


def _frame_by_link(frame: "pd.DataFrame", graph: Graph, failure: Any) -> Any:
    """A correlation matrix may also be labelled as the Series of failure probabilities is."""
    frame = symmetric_frame(frame)
    labels = labels_of(frame.index)
    if len(labels) != len(graph.ends) or (is_default(labels) and set(labels) != set(graph.rows or ())):
        return frame.to_numpy()
    if is_series(failure) and set(labels) == set(labels_of(failure.index)):
        order = places_of(labels_of(failure.index), labels, "link")
        frame = frame.iloc[order, order]
    places = _places_by_labels(frame.index, graph)
    return frame.to_numpy() if places is None else frame.to_numpy()[np.ix_(places, places)]


def _places_by_labels(index: "pd.Index", graph: Graph) -> list[int] | None:
    """Where each link stands in an index; None if the graph has no labels to match it with."""
    labels = labels_of(index)
    if graph.rows is not None and sorted(labels) == sorted(graph.rows):
        return places_of(graph.rows, labels, "link")
    if _are_pairs(index) and {spelled(end) for label in index for end in label[:2]} & {*graph.ids, *graph.names}:
        return _places_by_ends(list(index), graph)
    if graph.rows is not None:
        return places_of(graph.rows, labels, "link")
    if graph.source and not is_default(labels):
        for names in graph.texts.values():
            if sorted(names) == sorted(labels):
                return places_of(names, labels, "link")
        if all(map(str.isdecimal, labels)) and not index.is_monotonic_increasing:
            cure = "call .sort_index(), or pass .to_numpy() if its entries are in the file's order"
            raise InputError("", f"has shuffled labels, so it may not follow the rows of {graph.source}; {cure}")
    return None


def _are_pairs(labels: Iterable[object]) -> bool:
    """Whether each is two ends, and perhaps the key that tells parallel links apart in networkx."""
    return all(isinstance(label, tuple) and len(label) in (2, 3) for label in labels)


def _places_by_ends(labels: Sequence[Any], graph: Graph) -> list[int]:
    """Either end may come first. Parallel links take the entries for their ends in turn."""
    if not _are_pairs(labels):
        raise InputError("", "must map the two ends of each link to a number, as in {(a, b): 0.01}")
    entries: dict[frozenset[str], deque[int]] = defaultdict(deque)
    for place, label in enumerate(labels):
        entries[frozenset(map(spelled, label[:2]))].append(place)
    nodes = graph.ids if frozenset().union(*entries) <= set(graph.ids) else graph.names
    places = []
    for link, (one, other) in enumerate(graph.ends):
        if not (waiting := entries[frozenset((nodes[one], nodes[other]))]):
            raise InputError("", f"has no entry for {graph.link_name(link)}; give one for each link")
        places.append(waiting.popleft())
    for waiting in entries.values():
        if waiting:
            raise InputError("", f"has an entry for {labels[waiting[0]]}, and the graph has no link left for it")
    return places
