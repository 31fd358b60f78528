"""Tables as people, spreadsheets and pandas save them. What could be read in two ways is refused, not guessed."""

import math
import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from raresim_dist.errors import InputError, suggest
from raresim_dist.formats.labelled import listed
from raresim_dist.formats.notes import counted
from raresim_dist.formats.tables.delimited import read_delimited
from raresim_dist.formats.tables.fields import number_in, parts_in_one, plain_name
from raresim_dist.formats.tables.frames import fields_of, is_parquet, read_parquet
from raresim_dist.formats.tables.grid import LARGEST_TABLE
from raresim_dist.formats.tables.layout import HeaderTest, arrange
from raresim_dist.formats.tables.workbook import is_workbook, read_workbook
from raresim_dist.formats.text import SheetName, check_unpacked, file_error, line_word, text_of
from raresim_dist.streams import Array

if TYPE_CHECKING:
    import pandas as pd

DATA_FRAME = SheetName("the DataFrame")
_PERHAPS_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")


@dataclass(frozen=True)
class Table:
    """`rows` are equally long lists of trimmed texts, and `lines` their line numbers in the file."""

    path: Path | str
    header: list[str] | None
    rows: list[list[str]]
    lines: list[int]
    places: list[int]
    """The number of each column in the file, from 1. Empty columns count, but are left out of `rows`."""
    delimiter: str = ","
    notes: tuple[str, ...] = ()
    """What was skipped, and what was taken for the header."""
    declared: bool = False
    """Whether the format says which row is the header, if any."""

    @property
    def width(self) -> int:
        return len(self.rows[0])

    def find(self, *names: str) -> int | None:
        """The column with any of these names, whatever its case and spacing."""
        header, wanted = self.header or [], set(map(plain_name, names))
        found = [place for place, name in enumerate(header) if name in names]
        found = found or [place for place, name in enumerate(header) if plain_name(name) in wanted]
        if len(found) > 1:
            raise file_error(
                self.path, None, f"has {len(found)} columns that could be {names[0]!r}; rename all but one"
            )
        return found[0] if found else None

    def column(self, *names: str) -> int:
        if (place := self.find(*names)) is None:
            cure = suggest(names[0], self.header) if self.header else "it has no header row"
            raise file_error(self.path, None, f"has no column {names[0]!r}; {cure}")
        return place

    def title(self, column: int) -> str:
        """A column, for a message."""
        return f"column {repr(self.header[column]) if self.header and self.header[column] else self.places[column]}"

    def where(self, row: int) -> str:
        return f"{line_word(self.path)} {self.lines[row]}"

    def error(self, row: int, problem: str) -> InputError:
        return file_error(self.path, self.lines[row], problem)

    def noting(self, note: str) -> "Table":
        return replace(self, notes=(note, *self.notes))

    def below_first(self) -> "Table":
        """The table with its first row as the header."""
        table = replace(self, header=self.rows[0], rows=self.rows[1:], lines=self.lines[1:])
        return table.noting(f"took {self.where(0)} for the header")

    def numbers(self, column: int, blank: float | None = None) -> Array:
        """A column as finite numbers. 0,5 and 1/2 and 50% are all 0.5; an empty field is `blank`, or an error."""
        fields = [row[column] for row in self.rows]
        self._refuse_ambiguity(fields)
        values = np.empty(len(fields))
        for row, field in enumerate(fields):
            value = number_in(field) if field else blank
            if value is None or (field and not math.isfinite(value)):
                problem = "where a number is needed, such as 1234.5"
                if field.startswith("="):
                    problem = "a formula with no saved value; open the file in a spreadsheet and save it"
                raise self.error(row, f"{self.title(column)} holds {field!r}, {problem}")
            values[row] = value
        return values

    def fractions(self, column: int) -> Array:
        """`numbers` in the unit that the column's name gives: 0.5 below `failure (%)` is 0.005, and so is 0.5%."""
        parts = parts_in_one(self.header[column]) if self.header else 1
        return self.numbers(column) / [1 if row[column].endswith("%") else parts for row in self.rows]

    def _refuse_ambiguity(self, fields: list[str]) -> None:
        commas, points = ([row for row, field in enumerate(fields) if mark in field] for mark in ",.")
        if commas and points:
            row = max(commas[0], points[0])
            raise self.error(row, f"{fields[row]!r}: this column mixes commas and points; remove thousands separators")
        foreign = points if self.delimiter == ";" else commas  # the mark that such a file does not usually have
        if foreign and all(_PERHAPS_THOUSANDS.fullmatch(fields[row]) for row in foreign):
            field = fields[foreign[0]]
            cure = f"write {re.sub('[.,]', '', field)} or {field}0"
            raise self.error(foreign[0], f"{field!r} may hold a decimal mark or a thousands separator; {cure}")


def is_binary_table(data: bytes) -> bool:
    return is_workbook(data) or is_parquet(data)


def check_sheet(path: Path | str, data: bytes, sheet: object) -> None:
    if not isinstance(sheet, str | int | None):
        raise InputError("sheet", f"must be the name of a sheet or its number from 1, not {sheet!r}")
    if sheet is not None and not is_workbook(data):
        raise InputError("sheet", f"is {sheet!r}, but {path} is no .xlsx workbook; leave it out")


def parse_table(
    path: Path | str, data: bytes, knows: HeaderTest, sheet: object = None, one_column: bool = False
) -> Table:
    """The table in a file's unpacked `data`, without titles, comments and empty rows and columns.

    The header is a row that the reader `knows`, or one with text above a column of numbers. Set `one_column` if the
    table may have a single column, in which 1,5 is one number.
    """
    check_unpacked(path, len(data), LARGEST_TABLE)
    if is_parquet(data):
        return frame_table(read_parquet(path, data), SheetName(path))
    if is_workbook(data):
        grid = read_workbook(path, data, sheet)
    else:
        grid = read_delimited(path, text_of(path, data), one_column)
    header = arrange(grid, knows)
    lines, rows = [number for number, _ in grid.rows], [fields for _, fields in grid.rows]
    used = [place for place in range(len(rows[0])) if (header and header[place]) or any(row[place] for row in rows)]
    if empty := sorted(set(range(used[-1])) - set(used)):
        grid.notes.append(f"skipped {counted(len(empty), 'empty column')} ({listed([place + 1 for place in empty])})")
    if len(used) < len(rows[0]):
        header, rows = header and [header[place] for place in used], [[row[place] for place in used] for row in rows]
    return Table(grid.path, header, rows, lines, [place + 1 for place in used], grid.delimiter, tuple(grid.notes))


def frame_table(frame: "pd.DataFrame", path: SheetName = DATA_FRAME) -> Table:
    header, rows = fields_of(path, frame)
    return Table(path, header, rows, list(range(1, len(rows) + 1)), list(range(1, len(rows[0]) + 1)), declared=True)
