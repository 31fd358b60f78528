"""A chain in a table: a row `from, to, value` for each transition, or a square matrix with or without names."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from raresim_dist.formats.chains.listing import PROBABILITIES, RATES, Listing, check_size, nondeterministic
from raresim_dist.formats.chains.meaning import ROUGHLY
from raresim_dist.formats.labelled import listed
from raresim_dist.formats.tables.columns import end_name, ends_of, named_ends, plainly_names_ends
from raresim_dist.formats.tables.fields import is_numeric, plain_name, refuse_factor, unit_note, words_of
from raresim_dist.formats.tables.table import Table
from raresim_dist.formats.text import file_error

_VALUE_NAMES = {
    PROBABILITIES: re.compile(r"p|pr|pij|.*prob.*"),
    RATES: re.compile(r"(transition)?(rates?|intensity)(per.*|1.*)?"),
    None: re.compile(r"values?|val|weight|x|data"),
}
_RATE_WORDS = {"rate", "rates", "intensity", "lambda", "λ"}
_MARGINS = re.compile(r"(grand|row|col|column)?(totals?|sums?)")
_ADD_HEADER = "add the header row `from,to,probability` or `from,to,rate`"


def names_transitions(fields: list[str]) -> bool:
    return plainly_names_ends(fields) and bool(value_columns(fields, named_ends(fields) or []))


def read_chain_table(table: Table) -> Listing:
    path, first = table.path, table.header or table.rows[0]
    body = table if table.header else table.below_first()
    matrix = _as_matrix(table)
    ends = None if any(map(is_numeric, first)) else named_ends(first)  # a,b,0.5 names two states, not two columns
    values = value_columns(first, ends) if ends else []
    if ends and body.rows and (values or not matrix):
        if len(values) != 1:
            cure = "name exactly one column `probability`, `rate` or `value`"
            raise file_error(path, None, f"it is not clear which of {first} holds the values; {cure}")
        if body.find("choice") is not None:
            raise nondeterministic(path, None, "a column of choices, as an MDP does")
        return _transitions(body, ends, *values[0])
    is_list = table.width == 3 and all(_may_be_state(field) for row in table.rows for field in row[:2])
    if matrix and is_list and not (table.header and matrix[0].width == 2):
        cure = f"{_ADD_HEADER}, or name the states both above and beside the matrix"
        raise table.error(0, f"this may be a matrix or a list of transitions; {cure}")
    if matrix:
        return _matrix(*matrix)
    if is_list and not table.header:
        return _transitions(
            table.noting(f"took {table.where(0)} for a transition and not for a header"), [0, 1], 2, None
        )
    if table.header and len(table.rows) == table.width - 1:
        problem = f"its rows are not named as its columns are, {', '.join(first[1:9])}"
    else:
        problem = f"{len(table.rows)} rows of {table.width} values are not a square matrix"
    raise table.error(0, f"{problem}; if each row is a transition, {_ADD_HEADER}")


def _may_be_state(field: str) -> bool:
    return bool(field) and (end_name(field).isdecimal() or not is_numeric(field))


def value_columns(names: Sequence[str], ends: Sequence[int] = ()) -> list[tuple[int, str | None]]:
    """The places of the names for values, and what each says that they are. `rate` goes before `failure rate`."""
    others = [(place, name) for place, name in enumerate(names) if place not in ends]
    plain = [
        (place, kind)
        for place, name in others
        for kind, pattern in _VALUE_NAMES.items()
        if pattern.fullmatch(plain_name(name))
    ]
    return plain or [(place, RATES) for place, name in others if _RATE_WORDS & set(words_of(name))]


def _transitions(table: Table, ends: list[int], column: int, kind: str | None) -> Listing:
    name = table.header[column] if table.header else ""
    if kind != RATES:  # a rate per 1,000 hours only sets the unit of time
        refuse_factor(name)
    words, values = ends_of(table, ends, "state"), table.fractions(column)
    listing = listing_of(table.path, list(dict.fromkeys(words)), words, values, name, kind)
    source = f"moves from {table.title(ends[0])} to {table.title(ends[1])}, with values from {table.title(column)}"
    return replace(listing, lines=np.array(table.lines), notes=(source, *unit_note(name), *table.notes))


def listing_of(
    path: Path | str, names: list[str], ends: list[str], values: NDArray, heading: str, kind: str | None
) -> Listing:
    """`ends` has the two states of each transition in turn, and `heading` is what the values are called."""
    if all(map(_is_whole, names)):
        names = sorted(names, key=int)
    place = {name: state for state, name in enumerate(names)}
    states = np.array([place[word] for word in ends])
    entries = sparse.coo_array((values, (states[::2], states[1::2])), shape=(len(names), len(names)))
    listing = Listing(path, entries, kind=kind, **_naming(path, names))
    if kind == RATES and not _VALUE_NAMES[RATES].fullmatch(plain_name(heading)) and rows_sum_to(entries, 1):
        doubt = f"{heading!r} suggests rates, but the values out of each state sum to 1"  # as migration rates do
        return replace(listing, kind=None, doubt=doubt)
    return listing


def rows_sum_to(entries: sparse.coo_array, total: float) -> bool:
    """Roughly, and but for empty rows."""
    matrix = entries.tocsr()
    sums, sizes = matrix.sum(axis=1), abs(matrix).sum(axis=1)
    return bool((abs(sums - total) <= ROUGHLY * sizes)[sizes > 0].all())


def _as_matrix(table: Table) -> tuple[Table, list[str] | None, list[str] | None] | None:
    """The values and the names of their rows and columns, if the table has the shape of a matrix."""
    rows = [table.header, *table.rows] if table.header else table.rows
    top, side = rows[0], [row[0] for row in rows]
    height, width = len(rows), table.width
    above, beside = ({end_name(name).casefold() for name in names[1:]} for names in (top, side))
    has_corner = min(height, width) > 1 and not is_numeric(top[0])
    names: list[str] | None
    columns = None
    if has_corner and (above >= beside or above <= beside) and (table.header or not top[0] or top[1:] == side[1:]):
        names, columns, square = side[1:], top[1:], [row[1:] for row in rows[1:]]
    elif has_corner and height == width and table.header:
        return None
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
    if len(square) < len(rows) and not table.header:
        table = table.below_first()
    places, lines = table.places[-len(square[0]) :], table.lines[-len(square) :]
    return replace(table, header=columns or names, rows=square, lines=lines, places=places), names, columns or names


def _countings(count: int) -> list[list[str]]:
    return [[str(first + place) for place in range(count)] for first in (0, 1)]


def _matrix(square: Table, rows: list[str] | None, columns: list[str] | None) -> Listing:
    """An empty field is 0 only where the states have names, which show that no row or column has gone missing."""
    values = np.column_stack([square.numbers(column, 0.0 if rows else None) for column in range(square.width)])
    listing = matrix_listing(square.path, values, rows, columns)
    lines = np.array(square.lines)[np.nonzero(values)[0]]
    return replace(listing, lines=lines, notes=(*listing.notes, *square.notes))


def matrix_listing(path: Path | str, values: NDArray, rows: list[str] | None, columns: list[str] | None) -> Listing:
    """States come in the order of the rows. One that is never left needs no row, and one never entered no column."""
    entries = sparse.coo_array(values)
    check_size(path, max(values.shape), entries.nnz)
    if rows is None or columns is None:
        return Listing(path, entries, oriented=False, notes=("a matrix with its states numbered from 0",))
    names, columns = list(map(end_name, rows)), list(map(end_name, columns))
    if not (set(columns) <= set(names) or set(columns) >= set(names)):
        spellings = {name.casefold(): name for name in names}
        columns = [spellings.get(name.casefold(), name) for name in columns]
    for name in {*names[-1:], *columns[-1:]}:
        if _MARGINS.fullmatch(plain_name(name)):
            raise file_error(path, None, f"{name!r} looks like a row or a column of totals; delete it, or rename it")
    _naming(path, columns)
    known = set(names)
    names += [name for name in columns if name not in known]
    place = {name: state for state, name in enumerate(names)}
    targets = np.array([place[name] for name in columns])[entries.col]
    entries = sparse.coo_array((entries.data, (entries.row, targets)), shape=(len(names), len(names)))
    lacking = sorted(known.symmetric_difference(columns))
    mentioned = set(entries.row.tolist()) | set(entries.col.tolist()) if lacking else set()
    for name in lacking:
        if place[name] not in mentioned:
            raise file_error(
                path, None, f"{name!r} heads a row or a column, but not both, and has no values; delete it"
            )
    if lacking and not (rows_sum_to(entries, 1) or rows_sum_to(entries, 0)):  # or else they may not be states
        problem = f"has a row or a column for {listed(lacking)}, but not both, and its rows sum neither to 1 nor to 0"
        raise file_error(path, None, f"{problem}; give each state both, and delete what is no state")
    return Listing(path, entries, oriented=bool(lacking), notes=("a matrix",), **_naming(path, names))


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
    return {"names": names}
