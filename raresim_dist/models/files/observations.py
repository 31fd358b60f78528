"""A column of observed data in a table."""

import math
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from raresim_dist.errors import InputError, suggest, under, whole
from raresim_dist.models.files.tables import Table, is_numeric, plain_name, read_table
from raresim_dist.streams import Array

_KEYS = ("dist", "file", "column")


def read_observations(spec: Mapping[str, Any]) -> Array:
    for key in spec:
        if key not in _KEYS:
            raise InputError(str(key), f"empirical has no such parameter; {suggest(key, _KEYS[1:])}")
    path, column = spec.get("file"), spec.get("column")
    if not isinstance(path, str | os.PathLike):
        example = "{dist: empirical, file: claims.csv, column: amount}"
        raise InputError("file", f"must name a table of observations, as in {example}, not {path!r}")
    with under("file"):
        table = read_table(os.fspath(path), [column] if isinstance(column, str) else [], one_column=True)
    with under("column"):
        place = _place(table, column)
    with under("file"):
        values = table.numbers(place)
        if _ends_in_a_total(table, values):
            cure = "delete that row, or move it up if it is an observation"
            raise table.error(-1, f"{values[-1]:g} looks like the total of the rows above; {cure}")
    return values


def _ends_in_a_total(table: Table, values: Array) -> bool:
    """Taken for an observation, a spreadsheet's total would make the whole of the tail."""
    labelled = any(plain_name(field) in ("total", "totals", "grandtotal", "sum") for field in table.rows[-1])
    adds_up = math.isclose(values[-1], values[:-1].sum(), rel_tol=1e-4) and values[-1] != 0
    return labelled or bool(adds_up and values[-1] > values[:-1].max(initial=0) and np.count_nonzero(values) > 5)


def _place(table: Table, column: Any) -> int:
    """A column by its name, by its number from 1, or as the only one that holds numbers."""
    if isinstance(column, str):
        return table.column(column)
    if column is not None:
        number = whole("", column)
        named = table.find(str(number))  # a year, perhaps
        return whole("", number, most=table.width) - 1 if named is None else named
    numeric = [place for place in range(table.width) if any(is_numeric(row[place]) for row in table.rows[:200])]
    if table.width > 1 and len(numeric) != 1:
        choices = ", ".join(table.header) if table.header else f"1 to {table.width}"
        raise InputError(
            "", f"is missing; {table.path} has {len(numeric)} columns of numbers, so name one of {choices}"
        )
    return numeric[0] if numeric else 0
