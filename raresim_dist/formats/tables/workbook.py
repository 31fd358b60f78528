"""A sheet of an .xlsx workbook, read by openpyxl, as the fields that saving it as CSV with all digits would give."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path
from typing import Any

from raresim_dist.errors import InputError, suggest, whole_number
from raresim_dist.formats.labelled import listed
from raresim_dist.formats.notes import skipped
from raresim_dist.formats.tables.fields import is_value
from raresim_dist.formats.tables.grid import LARGEST_TABLE, Grid, Line, check_size
from raresim_dist.formats.text import SheetName, check_unpacked, file_error

_LITERAL = re.compile(r'"[^"]*"|\\.')  # in a number format, where a % then multiplies nothing
_NOT_COMPUTED = re.compile(rb'fullCalcOnLoad="(1|true)"')


def is_workbook(data: bytes) -> bool:
    return data.startswith(b"PK\x03\x04") and b"xl/workbook.xml" in data


def read_workbook(path: Path | str, data: bytes, sheet: object) -> Grid:
    """`sheet` is a name or a number from 1, and may be None if only one sheet that is not hidden holds a table."""
    import openpyxl

    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            check_unpacked(path, sum(member.file_size for member in archive.infolist()), LARGEST_TABLE)
            computed = not _NOT_COMPUTED.search(archive.read("xl/workbook.xml"))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions that it passes over
            values, formulas = (
                openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=only, keep_links=False)
                for only in (True, False)
            )
            title = _chosen(path, formulas, sheet)
            name = SheetName(f"{path}, sheet {title!r}")
            rows = list(_rows(name, values[title], formulas[title], computed))
    except InputError:
        raise
    except Exception as error:  # openpyxl lets through whatever a damaged part makes it raise
        raise file_error(path, None, f"is not an .xlsx workbook that can be read: {error}") from None
    if not rows:
        raise file_error(name, None, "holds no data")
    width = max(len(fields) for _, fields in rows)
    check_size(name, len(rows), len(rows) * width)
    rows = [(number, fields + [""] * (width - len(fields))) for number, fields in rows]
    filled = {number for number, _ in rows}
    notes = skipped("empty row", [number for number in range(rows[0][0], rows[-1][0]) if number not in filled], "row")
    if others := [repr(other) for other in values.sheetnames if other != title]:
        notes.append(f"skipped the other sheets ({listed(others)})")
    return Grid(name, rows, notes=notes)


def _chosen(path: Path | str, workbook: Any, sheet: object) -> str:
    titles = [one.title for one in workbook.worksheets]
    if sheet is None:
        used = [one.title for one in workbook.worksheets if one.sheet_state == "visible" and _may_be_table(path, one)]
        if len(used) > 1:
            raise InputError("sheet", f"is missing; {path} has {len(used)} sheets, so name one of {', '.join(used)}")
        return (used or titles)[0]
    for title in titles:
        if title.strip().casefold() == str(sheet).strip().casefold():
            return title
    if isinstance(sheet, str):
        raise InputError("sheet", f"{path} has no sheet {sheet!r}; {suggest(sheet, titles)}")
    return titles[whole_number("sheet", sheet, most=len(titles)) - 1]


def _may_be_table(path: Path | str, sheet: Any) -> bool:
    """A sheet of notes has no numbers, and nothing side by side."""
    rows = ([str(cell.value) for cell in cells if cell.value is not None] for cells in _cells(path, sheet))
    return any(len(fields) > 1 or any(map(is_value, fields)) for fields in rows)


def _cells(path: Path | str, sheet: Any) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # a sheet may claim fewer rows than it has, or far more
    fields = 0
    for number, cells in enumerate(sheet.iter_rows(), 1):
        fields += len(cells)
        check_size(path, number, fields)
        yield cells


def _rows(path: Path | str, values: Any, formulas: Any, computed: bool) -> Iterator[Line]:
    for number, cells in enumerate(zip(_cells(path, values), _cells(path, formulas), strict=True), 1):
        fields = [_field(cell, formula, computed) for cell, formula in zip(*cells, strict=True)]
        while fields and not fields[-1]:
            fields.pop()
        if fields:
            yield number, fields


def _field(cell: Any, formula: Any, computed: bool) -> str:
    """A formula that no spreadsheet has computed stands as itself. Libraries save it with no value, or with 0."""
    value = cell.value
    if formula.data_type == "f" and ((value is None and cell.data_type != "str") or (value == 0 and not computed)):
        return str(getattr(formula.value, "text", formula.value))
    if value is None:
        return ""
    if cell.data_type == "n" and "%" in _LITERAL.sub("", cell.number_format):
        return f"{Decimal(repr(value)).scaleb(2):f}%"
    return str(value).strip()
