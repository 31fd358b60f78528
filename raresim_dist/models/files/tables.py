"""Tables as people and spreadsheets save them. What could be read in two ways is refused, not guessed."""

import csv
import itertools
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Collection
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from raresim_dist.errors import InputError, suggest
from raresim_dist.models.files.text import file_error, numbered_lines, read_text
from raresim_dist.streams import Array

LARGEST_TABLE = 2**27  # bytes
MOST_ROWS, MOST_FIELDS = 5 * 10**6, 3 * 10**7
_COMMENT = re.compile(r"\s*(# |##|% |%%|//|sep=|#(?![^,;\t]*[,;\t]))")  # but #from,to is a header
_DELIMITERS = "\t;|, "  # a comma can stand inside a number, so the others go first
_LOOKED_AT = 200  # lines that decide the layout
_NUMERIC = re.compile(r"[-+−]?[.,]?\d[\d.,\s']*+([eE][-+−]?\d+)?(\s*%|/\d+)?")
_PERHAPS_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_DECIMAL_COMMA = re.compile(r"[-+]?\d+(,\d+)?([eE][-+]?\d+)?")

Line = tuple[int, list[str]]


def plain_name(name: str) -> str:
    """A header without what people vary: letter case, spaces and punctuation."""
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", name).casefold())


def is_numeric(field: str) -> bool:
    return _NUMERIC.fullmatch(field) is not None


@dataclass(frozen=True)
class Table:
    """`rows` are equally long lists of trimmed texts, and `lines` their line numbers in the file."""

    path: Path | str
    header: list[str] | None
    rows: list[list[str]]
    lines: list[int]
    delimiter: str

    @property
    def width(self) -> int:
        return len(self.rows[0])

    def find(self, *names: str) -> int | None:
        """The column with any of these names, whatever its case and spacing."""
        wanted = set(map(plain_name, names))
        found = [place for place, name in enumerate(self.header or ()) if plain_name(name) in wanted]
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

    def error(self, row: int, problem: str) -> InputError:
        return file_error(self.path, self.lines[row], problem)

    def numbers(self, column: int, blank: float | None = None) -> Array:
        """A column as finite numbers. 0,5 and 1/2 and 50% are all 0.5; an empty field is `blank`, or an error."""
        fields = [row[column] for row in self.rows]
        self._refuse_ambiguity(fields)
        values = np.empty(len(fields))
        for row, field in enumerate(fields):
            value = _number(field) if field else blank
            if value is None or (field and not math.isfinite(value)):
                name = repr(self.header[column]) if self.header else column + 1
                raise self.error(row, f"column {name} holds {field!r}, where a number is needed, such as 1234.5")
            values[row] = value
        return values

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


def _number(field: str) -> float | None:
    text = unicodedata.normalize("NFKC", field).replace("−", "-").replace(",", ".")
    above, slash, below = text.removesuffix("%").partition("/")
    try:
        value = float(above) / float(below) if slash else float(above)
    except (ValueError, ZeroDivisionError):
        return None
    return None if "_" in text else value / 100 if text.endswith("%") else value


def read_table(path: Path | str, header_words: Collection[str] = (), one_column: bool = False) -> Table:
    """Read a table with any usual delimiter, leaving out titles, # comments and empty rows and columns.

    The first row is the header if it has one of `header_words`, or has text above a column of numbers. Set
    `one_column` if the table may have a single column, in which 1,5 is one number.
    """
    lines = _data_lines(path)
    delimiter = _delimiter(path, lines[:_LOOKED_AT], one_column)
    _check_size(path, sum(line.count(delimiter) for _, line in lines))
    rows = _without_titles([(number, _split(path, number, line, delimiter)) for number, line in lines])
    rows = _squared(path, rows)
    header = rows.pop(0)[1] if _is_header(rows, set(map(plain_name, header_words))) else None
    rows = [row for row in rows if row[1] != header]  # joined files repeat it
    if not rows:
        raise file_error(path, None, "has a header but no data")
    return Table(path, header, [fields for _, fields in rows], [number for number, _ in rows], delimiter)


def _data_lines(path: Path | str) -> list[tuple[int, str]]:
    text = read_text(path, LARGEST_TABLE)
    data = (line for line in numbered_lines(text) if line[1].strip(' \t,;|"\xa0') and not _COMMENT.match(line[1]))
    if not (lines := list(itertools.islice(data, MOST_ROWS + 1))):
        raise file_error(path, None, "holds no data")
    if len(lines) > MOST_ROWS:
        raise file_error(path, None, f"has more than {MOST_ROWS:,} rows, which is the limit")
    return lines


def _check_size(path: Path | str, fields: int) -> None:
    if fields > MOST_FIELDS:
        raise file_error(path, None, f"has {fields:,} fields, and the limit is {MOST_FIELDS:,}")


def _split(path: Path | str, number: int, line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = " ".join(line.split())
    if '"' not in line:
        return [field.strip() for field in line.split(delimiter)]
    try:
        if line.count('"') % 2:
            raise csv.Error("a quotation mark is not closed")
        return [field.strip() for field in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True))]
    except csv.Error as error:
        raise file_error(path, number, str(error)) from None


def _delimiter(path: Path | str, lines: list[tuple[int, str]], one_column: bool) -> str:
    """The first that splits most lines; a NUL, which no text holds, if none does."""
    if one_column:
        texts = [line.strip() for _, line in lines]
        start = next((place for place, text in enumerate(texts) if is_numeric(text)), len(texts))
        data = texts[start:]
        if data and all(map(_DECIMAL_COMMA.fullmatch, data)) and not any("," in text for text in texts[:start][-1:]):
            if start == 0 and all("," in text for text in data):
                cure = "add a header row that names each column"
                raise file_error(path, lines[0][0], f"{data[0]!r} may be one number or two; {cure}")
            return "\0"
    for delimiter in _DELIMITERS:
        split = [len(_split(path, number, line, delimiter)) > 1 for number, line in lines]
        if sum(split) > len(split) / 2 or (len(split) == 2 and split[-1]):
            return delimiter
    return "\0"


def _without_titles(rows: list[Line]) -> list[Line]:
    """Drop leading rows of text that are narrower or wider than the table, or all but the last above one column."""
    filled = [sum(map(bool, fields)) for _, fields in rows[:_LOOKED_AT]]
    width = Counter(len(fields) for _, fields in rows[:_LOOKED_AT][::-1]).most_common(1)[0][0]
    first = 0
    while first + 1 < len(filled) and not is_numeric(rows[first][1][0]):
        fields, below = rows[first][1], rows[first + 1][1]
        if max(filled[first + 1 :]) == 1:
            title = not any(map(is_numeric, (*fields, *below)))
        else:
            title = filled[first] == 1 or (len(fields) > width + 1 and not any(map(is_numeric, fields)))
        if not title:
            break
        first += 1
    return rows[first:]


def _squared(path: Path | str, rows: list[Line]) -> list[Line]:
    """Pad rows that end early, drop columns that are empty throughout, and refuse a row with too many fields."""
    width = Counter(len(fields) for _, fields in rows[:_LOOKED_AT]).most_common(1)[0][0]
    if not any(map(is_numeric, rows[0][1])):
        width = max(width, len(rows[0][1]))
    _check_size(path, width * len(rows))
    for number, fields in rows:
        if any(fields[width:]):
            raise file_error(path, number, f"has {len(fields)} fields where other rows have {width}")
        fields += [""] * (width - len(fields))
    used = [place for place in range(width) if any(fields[place] for _, fields in rows)]
    if all(len(fields) == len(used) for _, fields in rows):
        return rows
    return [(number, [fields[place] for place in used]) for number, fields in rows]


def _is_header(rows: list[Line], words: set[str]) -> bool:
    first, below = rows[0][1], [fields for _, fields in rows[1:_LOOKED_AT]]
    if any(plain_name(field) in words and not any(field in fields for fields in below) for field in first):
        return True
    columns = [[field for field in column if field] for column in zip(*below, strict=True)]
    return any(
        name and not is_numeric(name) and not name.startswith("#") and sum(map(is_numeric, column)) > 0.9 * len(column)
        and name.casefold() not in ("nan", "na", "n/a", "null", "inf", "-", "?")
        for name, column in zip(first, columns, strict=False)
    )  # fmt: skip
