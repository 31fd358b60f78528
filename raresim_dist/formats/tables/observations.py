"""A column of observed data in a table."""

import functools
import os
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from raresim_dist.errors import InputError, error_prefix, suggest, whole_number
from raresim_dist.formats.labelled import is_default
from raresim_dist.formats.notes import counted, say_read
from raresim_dist.formats.tables.fields import is_numeric, is_value, number_in, parts_in_one, plain_name
from raresim_dist.formats.tables.grid import LARGEST_TABLE, LOOKED_AT
from raresim_dist.formats.tables.table import Table, check_sheet, parse_table
from raresim_dist.formats.tables.totals import refuse_totals
from raresim_dist.formats.text import read_bytes
from raresim_dist.streams import Array

_KEYS = ("dist", "file", "column", "sheet")
_YEAR = re.compile(r"(19|20)\d\d")
_LIKE_A_YEAR = (500, 8000)  # among values within a factor of four, 2021 is no stranger


def read_observations(spec: Mapping[str, Any]) -> Array:
    for key in spec:
        if key not in _KEYS:
            raise InputError(str(key), f"empirical has no such parameter; {suggest(key, _KEYS[1:])}")
    path, column, sheet = map(spec.get, _KEYS[1:])
    if not isinstance(path, str | os.PathLike):
        example = "{dist: empirical, file: claims.csv, column: amount}"
        raise InputError("file", f"must name a table of observations, as in {example}, not {path!r}")
    if not isinstance(column, str | None):
        column = whole_number("column", column, least=0)
    path = os.fspath(path)
    with error_prefix("file"):
        data = read_bytes(path, LARGEST_TABLE)
    check_sheet(path, data, sheet)
    values, source, notes = _parsed(path, data, column, sheet)
    say_read(source, notes)
    return values.copy()


@functools.lru_cache(maxsize=1)  # the cells of a sweep name one file again and again
def _parsed(path: str, data: bytes, column: str | int | None, sheet: object) -> tuple[Array, Path | str, list[str]]:
    def knows(fields: list[str]) -> bool:
        return isinstance(column, str) and any(field and plain_name(field) == plain_name(column) for field in fields)

    try:
        table = _with_header(parse_table(path, data, knows, sheet, one_column=True), column)
    except InputError as error:
        raise InputError(error.key or "file", error.problem) from None
    with error_prefix("column"):
        place = _place(table, column)
    with error_prefix("file"):
        _check_first_row(table, place, column)
        values = table.numbers(place)
        refuse_totals(table, place, values)
    notes = [f"{counted(len(values), 'row')} of {table.title(place)}", *table.notes]
    if table.header and parts_in_one(table.header[place]) > 1 and not table.rows[0][place].endswith("%"):
        notes.append("kept the numbers as they are written, in the unit of that name")
    if not (table.header or table.declared):
        notes.insert(1, f"took {table.where(0)}, {table.rows[0][place]!r}, for an observation and not for a header")
    return values, table.path, notes


def _with_header(table: Table, column: str | int | None) -> Table:
    """Names can be numbers too: years, or the 0, 1, 2 with which pandas labels columns that have no names."""
    if table.header or table.declared or len(table.rows) < 2:
        return table
    first, second = table.rows[:2]
    numbers = [field for field in first if is_numeric(field)]
    years = [place for place, field in enumerate(first) if _YEAR.fullmatch(field)]
    is_named = isinstance(column, int) and str(column) in first and not 1 <= column <= table.places[-1]
    is_indexed = not first[0] and is_default(first[1:]) and all(row[0] for row in table.rows[1:LOOKED_AT])
    is_counted = len(first) > 2 and is_default(first) and not all(map(str.isdecimal, second))
    in_steps = len(set(np.diff([int(first[place]) for place in years]))) == 1 and len(set(numbers)) > 1
    are_years = in_steps and len(years) == len(numbers) and not all(_YEAR.fullmatch(second[place]) for place in years)
    if is_indexed or is_counted or are_years or (is_named and (is_default(first) or len(years) == len(numbers))):
        return table.below_first()
    return table


def _check_first_row(table: Table, place: int, column: str | int | None) -> None:
    """Refuse a first observation that may be a name, and a name that may be a first observation."""
    if table.declared:
        return
    if table.header:
        if is_numeric(table.header[0]) and not is_numeric(table.header[place]) and not isinstance(column, str):
            cure = "name the column if it is a header, or else put a number there"
            raise table.error(0, f"the row above, {table.header}, may be a header or an observation; {cure}")
        return
    first, others = table.rows[0][place], [number_in(row[place]) or 0 for row in table.rows[1:]]
    if _YEAR.fullmatch(first) and others and not any(_LIKE_A_YEAR[0] < value < _LIKE_A_YEAR[1] for value in others):
        cure = f"write `column: {first}` if it names the column, or else add a header row"
        raise table.error(0, f"{first} may be a year or an observation; {cure}")


def _place(table: Table, column: str | int | None) -> int:
    """A column by its name, by its number from 1, or as the only one that holds numbers."""
    if isinstance(column, str):
        return table.column(column)
    if column is None:
        return _only_numbers(table)
    named = table.find(str(column))  # a year, perhaps
    if named is None and table.declared and not table.header and column == 0:
        return 0
    if named is None:
        if whole_number("", column, most=table.places[-1]) not in table.places:
            raise InputError("", f"is {column}, and that column of {table.path} is empty")
        return table.places.index(column)
    if column in table.places and table.places[named] != column and "0" in (table.header or ()):
        cure = f"write '{column}' in quotes for the name, or name the other column"
        raise InputError("", f"{column} is the name of one column of {table.path} and the number of another; {cure}")
    return named


def _only_numbers(table: Table) -> int:
    """An index that has no name, as pandas and R write it, does not count."""
    places = range(1 if table.header and not table.header[0] and table.width > 1 else 0, table.width)
    numeric = [place for place in places if any(_may_be_data(row[place]) for row in table.rows[:LOOKED_AT])]
    numeric = numeric or [place for place in range(table.width) if is_numeric(table.rows[0][place])]
    if table.width > 1 and len(numeric) != 1:
        choices = ", ".join(filter(None, table.header)) if table.header else f"1 to {table.places[-1]}"
        raise InputError(
            "", f"is missing; {table.path} has {len(numeric)} columns of numbers, so name one of {choices}"
        )
    return numeric[0] if numeric else 0


def _may_be_data(field: str) -> bool:
    """Amounts such as $12 count, lest a column of years beside them be taken for the only one."""
    return is_numeric(field) or (is_value(field) and any(map(str.isdigit, field)) and not field[-1].isalpha())
