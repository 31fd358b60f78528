"""A chain in a table: a row `from, to, value` for each transition, or a square matrix with or without names."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from raresim_dist.models.files.chain import PROBABILITIES, RATES, Listing, check_size, flags, nondeterministic
from raresim_dist.models.files.columns import end_name, ends_of, named_ends
from raresim_dist.models.files.tables import Table, is_numeric, plain_name, read_table
from raresim_dist.models.files.text import file_error

_VALUE_NAMES = {
    PROBABILITIES: re.compile(r"p|pr|pij|.*prob.*"),
    RATES: re.compile(r"(transition)?(rates?|intensity)(per.*|1.*)?"),
    None: re.compile(r"values?|val|weight|x|data"),
}
_ADD_HEADER = "add the header row `from,to,probability` or `from,to,rate`"


def read_chain_table(path: Path | str) -> Listing:
    table = read_table(path)
    first = table.header or table.rows[0]
    body = table if table.header else _below_first(table)
    matrix = _as_matrix(table)
    ends = None if any(map(is_numeric, first)) else named_ends(first)  # a,b,0.5 names two states, not two columns
    values = _value_columns(body, ends) if ends else []
    if ends and body.rows and (values or not matrix):
        if len(values) != 1:
            cure = "name exactly one column `probability`, `rate` or `value`"
            raise file_error(path, None, f"it is not clear which of {first} holds the values; {cure}")
        if body.find("choice") is not None:
            raise nondeterministic(path, None, "a column of choices, as an MDP does")
        return _transitions(body, ends, *values[0])
    listed = table.width == 3 and all(_may_be_state(field) for row in table.rows for field in row[:2])
    if matrix and listed and not (table.header and matrix[0].width == 2):
        cure = f"{_ADD_HEADER}, or name the states both above and beside the matrix"
        raise table.error(0, f"this may be a matrix or a list of transitions; {cure}")
    if matrix:
        return _matrix(*matrix)
    if listed and not table.header:
        return _transitions(table, [0, 1], 2, None)
    if table.header and len(table.rows) == table.width - 1:
        problem = f"its rows are not named as its columns are, {', '.join(first[1:9])}"
    else:
        problem = f"{len(table.rows)} rows of {table.width} values are not a square matrix"
    raise table.error(0, f"{problem}; if each row is a transition, {_ADD_HEADER}")


def _below_first(table: Table) -> Table:
    return replace(table, header=table.rows[0], rows=table.rows[1:], lines=table.lines[1:])


def _may_be_state(field: str) -> bool:
    return bool(field) and (end_name(field).isdecimal() or not is_numeric(field))


def _value_columns(table: Table, ends: list[int]) -> list[tuple[int, str | None]]:
    """The places of those with a name for values, and what each name says that they are."""
    return [
        (place, kind)
        for place, name in enumerate(table.header or ())
        for kind, pattern in _VALUE_NAMES.items()
        if place not in ends and pattern.fullmatch(plain_name(name))
    ]


def _transitions(table: Table, ends: list[int], column: int, kind: str | None) -> Listing:
    words = ends_of(table, ends, "state")
    names = list(dict.fromkeys(words))
    if all(map(_is_whole, names)):
        names.sort(key=int)
    place = {name: state for state, name in enumerate(names)}
    states = np.array([place[word] for word in words])
    entries = sparse.coo_array((table.numbers(column), (states[::2], states[1::2])), shape=(len(names), len(names)))
    return Listing(table.path, entries, np.array(table.lines), kind, **_naming(table.path, names))


def _as_matrix(table: Table) -> tuple[Table, list[str] | None] | None:
    """The square of values and the names of its states, if the table has that shape."""
    rows = [table.header, *table.rows] if table.header else table.rows
    top, side = rows[0], [row[0] for row in rows]
    height, width = len(rows), table.width
    names: list[str] | None
    if height == width > 1 and not is_numeric(top[0]) and (table.header or top[1:] == side[1:]):
        names, places = side[1:], {end_name(name).casefold(): place for place, name in enumerate(top) if place}
        columns = [places.get(end_name(name).casefold(), 0) for name in names]
        if sorted(columns) != list(range(1, width)) and top[1:] != names:
            return None
        square = [row[1:] if top[1:] == names else [row[column] for column in columns] for row in rows[1:]]
    elif height == width + 1 and (table.header or top in _countings(width)):
        names, square = top, rows[1:]
    elif width == height + 1 and (not any(map(is_numeric, side)) or side in _countings(height)):
        names, square = side, [row[1:] for row in rows]
    elif height == width:
        names, square = None, rows
    else:
        return None
    if not any(is_numeric(row[0]) or not row[0] for row in square):
        return None
    return replace(table, header=names, rows=square, lines=table.lines[-len(square) :]), names


def _countings(count: int) -> list[list[str]]:
    return [[str(first + place) for place in range(count)] for first in (0, 1)]


def _matrix(square: Table, names: list[str] | None) -> Listing:
    """An empty field is 0 only where the states have names, which show that no row or column has gone missing."""
    values = np.column_stack([square.numbers(column, 0.0 if names else None) for column in range(square.width)])
    entries, naming = sparse.coo_array(values), _naming(square.path, list(map(end_name, names))) if names else {}
    check_size(square.path, len(values), entries.nnz)
    return Listing(square.path, entries, np.array(square.lines)[entries.row], oriented=False, **naming)


def _is_whole(name: str) -> bool:
    return re.fullmatch(r"-?\d{1,15}", name) is not None


def _naming(path: Path | str, names: list[str]) -> dict[str, Any]:
    """States keep the table's numbers, as the variable `state`, or each has its name as a label."""
    if names == _countings(len(names))[0]:
        return {}
    if len(set(names)) < len(names) or "" in names:
        raise file_error(path, None, "each state needs a name of its own")
    if all(map(_is_whole, names)):
        return {"names": names, "variables": {"state": np.array(names, float)}}
    return {"names": names, "labels": flags(path, {name: [state] for state, name in enumerate(names)}, len(names))}
