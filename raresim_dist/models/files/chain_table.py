"""A chain in a table: a row `from, to, value` for each transition, or a square matrix with or without names."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from raresim_dist.models.files.chain import PROBABILITIES, RATES, Listing, check_size, flags, nondeterministic
from raresim_dist.models.files.columns import end_name, named_ends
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
    if matrix and listed and not table.header:
        raise table.error(0, f"this may be a matrix or a list of transitions; {_ADD_HEADER}, or name the columns")
    if matrix:
        return _matrix(*matrix)
    if listed and not table.header:
        return _transitions(table, [0, 1], 2, None)
    shape = f"{len(table.rows)} rows of {table.width} values"
    raise table.error(0, f"{shape} are not a square matrix; if each row is a transition, {_ADD_HEADER}")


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
    words = [end_name(row[end]) for row in table.rows for end in ends]
    if "" in words:
        raise table.error(words.index("") // 2, "a transition needs two states, and one is missing")
    names = list(dict.fromkeys(words))
    if all(map(_is_whole, names)):
        words = [str(int(word)) for word in words]
        names = sorted(set(words), key=int)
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
        names, corner = top[1:], (1, 1)
        if sorted(map(plain_name, names)) != sorted(map(plain_name, side[1:])):
            return None
        if list(map(plain_name, names)) != list(map(plain_name, side[1:])):
            raise table.error(0, "the rows and the columns name the states in different orders; use one order")
    elif height == width + 1 and (table.header or top in _countings(width)):
        names, corner = top, (1, 0)
    elif width == height + 1 and (not any(map(is_numeric, side)) or side in _countings(height)):
        names, corner = side, (0, 1)
    elif height == width:
        names, corner = None, (0, 0)
    else:
        return None
    square = [row[corner[1] :] for row in rows[corner[0] :]]
    if not all(is_numeric(row[0]) or not row[0] for row in square):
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
    spellings: dict[str, int] = {}
    for state, name in enumerate(names):
        if (other := spellings.setdefault(name.casefold(), state)) != state and (len(name) > 1 or name == names[other]):
            raise file_error(path, None, f"{names[other]!r} and {name!r} may be one state or two; rename one")
    if all(map(_is_whole, names)):
        return {"names": names, "variables": {"state": np.array(names, float)}}
    return {"names": names, "labels": flags(path, {name: [state] for state, name in enumerate(names)}, len(names))}
