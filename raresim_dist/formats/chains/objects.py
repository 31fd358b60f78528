"""A chain as a DataFrame or a networkx graph, read by its labels as its table would be."""

import numbers
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np

from raresim_dist.errors import InputError
from raresim_dist.formats.chains.listing import Listing
from raresim_dist.formats.chains.table import listing_of, matrix_listing, read_chain_table, value_columns
from raresim_dist.formats.labelled import is_default, labels_of, listed, spelled
from raresim_dist.formats.tables.columns import named_ends
from raresim_dist.formats.tables.fields import parts_in_one, unit_note
from raresim_dist.formats.tables.table import DATA_FRAME, frame_table
from raresim_dist.formats.text import SheetName, file_error

if TYPE_CHECKING:
    import pandas as pd


def frame_listing(frame: "pd.DataFrame", path: SheetName = DATA_FRAME) -> Listing:
    """A matrix labelled by its index, its columns or both; or else whatever its CSV is."""
    rows, columns = labels_of(frame.index), labels_of(frame.columns)
    if not _is_matrix(frame, rows, columns):
        return read_chain_table(frame_table(frame, path))
    if len(rows) == len(columns) and {row.casefold() for row in rows} != {column.casefold() for column in columns}:
        if not (is_default(rows) or is_default(columns)):
            problem = f"its rows, {listed(rows)}, are not named as its columns are, {listed(columns)}"
            raise file_error(path, None, f"{problem}; name them alike, or pass .to_numpy() if they are in one order")
        rows = columns = columns if is_default(rows) else rows
        if all(map(str.isdecimal, rows)) and rows != sorted(rows, key=int):
            problem = f"one axis has the states {listed(rows)}, out of order, and the other has no labels"
            raise file_error(path, None, f"{problem}; label both its index and its columns")
    gap = np.nan if is_default(rows) and is_default(columns) else 0.0  # as in a table, only names make a gap 0
    return matrix_listing(path, frame.to_numpy(float, na_value=gap), rows, columns)


def _is_matrix(frame: "pd.DataFrame", rows: list[str], columns: list[str]) -> bool:
    """Whether all that it holds are the values of a matrix, and none of them states."""
    ends = named_ends(columns)
    if frame.empty or frame.index.nlevels > 1 or (ends and value_columns(columns, ends)):
        return False
    if not all(dtype.kind in "biuf" for dtype in frame.dtypes):
        return _holds_only_numbers(frame) and len(rows) == len(columns)
    if is_default(rows) and not columns[0].isdecimal() and set(labels_of(frame.iloc[:, 0])) <= set(columns[1:]):
        return False  # numbered states, read without `index_col`
    if len(rows) == len(columns):
        return True
    may_be_list = is_default(columns) and len(columns) == 3
    return not may_be_list and (set(rows) <= set(columns) or set(rows) >= set(columns))


def _holds_only_numbers(frame: "pd.DataFrame") -> bool:
    """A frame that was filled entry by entry holds them as objects."""
    return all(isinstance(value, numbers.Real) for value in frame.to_numpy().flat)


def graph_listing(graph: Any) -> Listing:
    """A node for each state, and an arc with a `probability`, a `rate` or a `weight` for each transition."""
    if not graph.is_directed():
        raise InputError("", "is an undirected graph; give a DiGraph, with an arc for each way that the chain can move")
    arcs = list(graph.edges(data=True))
    keys = list(dict.fromkeys(key for _, _, values in arcs for key in values))
    found = value_columns(labels_of(keys))
    if len(found) != 1:
        cure = "name exactly one `probability`, `rate` or `weight`"
        raise InputError("", f"it is not clear which attribute of its arcs, of {keys}, holds the values; {cure}")
    key, kind = keys[found[0][0]], found[0][1]
    for source, target, values in arcs:
        if not isinstance(values.get(key), numbers.Real):
            raise InputError(
                "", f"the arc from {source} to {target} has {values.get(key)!r} as its {key}, not a number"
            )
    weights = np.array([values[key] for _, _, values in arcs], float) / parts_in_one(key)
    ends = [spelled(end) for arc in arcs for end in arc[:2]]
    listing = listing_of("the graph", labels_of(graph.nodes), ends, weights, key, kind)
    return replace(listing, notes=(f"values from the attribute {key!r}", *unit_note(key)))
