"""CSV and its relatives: from text to rows of fields."""

import csv
import re
from collections.abc import Iterator
from pathlib import Path

from raresim_dist.formats.labelled import listed
from raresim_dist.formats.notes import skipped
from raresim_dist.formats.tables.fields import SPREADSHEET_ERROR, is_numeric
from raresim_dist.formats.tables.grid import LOOKED_AT, Grid, check_size
from raresim_dist.formats.text import file_error, numbered_lines

ONE_COLUMN = "\0"  # as a delimiter, since no text holds it
_COMMENT = re.compile(  # but #from,to is a header, and #N/A a value
    rf"\s*(?!{SPREADSHEET_ERROR})(# |##|% |%%|//|```|\"?sep=|#(?![^,;\t]*[,;\t]))"
)
_DELIMITERS = "\t;|, "  # a comma can stand inside a number, so the others go first
_DECIMAL_COMMA = re.compile(r"[-+−]?\d+(,\d+)?([eE][-+]?\d+)?\s*%?")
_EMPTY = re.compile(r'[\s,;|"]*')
_OPEN_FIELD = re.compile(r'(^|[,;\t| ])"([^"]|"")*+$')

Record = tuple[int, str]


def read_delimited(path: Path | str, text: str, one_column: bool) -> Grid:
    """Set `one_column` if the table may have a single column, in which 1,5 is one number."""
    grid, records = Grid(path, []), list[Record]()
    empty, spanning, end = list[int](), list[int](), 0
    for number, record in _records(path, text):
        if records:
            empty += range(end + 1, number)
        end = number + record.count("\n")
        if _COMMENT.match(record):
            grid.comments[number] = record
        elif _EMPTY.fullmatch(record):
            empty.append(number)
        else:
            records.append((number, record))
            if end > number:
                spanning.append(number)
        check_size(path, len(records) + len(grid.comments) + len(empty), 0)
    if not records:
        raise file_error(path, None, "holds no data")
    grid.delimiter = _delimiter(path, records[:LOOKED_AT], one_column)
    check_size(path, len(records), sum(record.count(grid.delimiter) for _, record in records))
    grid.rows = [(number, split(path, number, record, grid.delimiter)) for number, record in records]
    grid.quoted = {number for number, record in records[:LOOKED_AT] if record.lstrip().startswith('"')}
    grid.notes += skipped("empty row", empty)
    if spanning:
        grid.notes.append(f"a quoted field goes on over several lines from line {listed(spanning)}")
    return grid


def _records(path: Path | str, text: str) -> Iterator[Record]:
    """The lines that are not blank, joined where a quoted field goes on in the next."""
    lines = numbered_lines(text)
    for first, line in lines:
        if line.count('"') % 2 == 0 or _COMMENT.match(line) or not _OPEN_FIELD.search(line):
            yield first, line
            continue
        parts, previous = [line], first
        for number, more in lines:
            parts.append("\n" * (number - previous) + more)
            previous = number
            if more.count('"') % 2:
                break
        else:
            raise file_error(path, first, "a quotation mark is not closed")
        yield first, "".join(parts)


def split(path: Path | str, number: int, record: str, delimiter: str) -> list[str]:
    spans_lines = "\n" in record
    if delimiter == " ":
        record = " ".join(record.split())
    if '"' not in record:
        return [field.strip() for field in record.split(delimiter)]
    try:
        fields = next(csv.reader([record], delimiter=delimiter, skipinitialspace=True, strict=spans_lines))
    except csv.Error as error:
        raise file_error(path, number, "a quotation mark is not closed" if spans_lines else str(error)) from None
    return [field.strip() for field in fields]


def _delimiter(path: Path | str, records: list[Record], one_column: bool) -> str:
    """The first that splits most records, or all below the titles."""
    texts = [re.sub(r'"[^"]*"', "_", record).strip(" ") for _, record in records]
    if one_column:
        start = next((place for place, text in enumerate(texts) if is_numeric(text)), len(texts))
        data = texts[start:]
        if data and all(map(_DECIMAL_COMMA.fullmatch, data)) and not any("," in text for text in texts[:start][-1:]):
            if start == 0 and all("," in text for text in data):
                cure = "add a header row that names each column"
                raise file_error(path, records[0][0], f"{data[0]!r} may be one number or two; {cure}")
            return ONE_COLUMN
    for delimiter in _DELIMITERS:
        splits = [len(text.split()) > 1 if delimiter == " " else delimiter in text for text in texts]
        below_titles = splits[splits.index(True) :] if delimiter in "\t;" and any(splits) else []
        if splits[-1] and (len(splits) == 2 or (len(below_titles) > 1 and all(below_titles))):
            return delimiter
        if sum(splits) > len(splits) / 2:
            return delimiter
    return ONE_COLUMN
