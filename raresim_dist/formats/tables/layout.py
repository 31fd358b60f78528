"""Telling a table's titles, header and data apart, and which name stands above which column."""

import re
from collections import Counter
from collections.abc import Callable
from typing import TypeAlias

from raresim_dist.formats.labelled import listed
from raresim_dist.formats.notes import skipped
from raresim_dist.formats.tables.delimited import split
from raresim_dist.formats.tables.fields import is_numeric, is_value
from raresim_dist.formats.tables.grid import LOOKED_AT, Grid, Line, check_size
from raresim_dist.formats.text import file_error, line_word

HeaderTest: TypeAlias = Callable[[list[str]], bool]  # whether a row has the names that a reader looks for

_WITH_NUMBER = re.compile(r"^\d|(?<!\S)(?!(19|20)\d\d\b)\d")  # a date, or `say 12`, but not `loss 2021` or `x1`
_MOST_TITLES = 30  # rows above a header; a judgement: about a page
_MOSTLY = 0.9  # a judgement: a column with this share of numbers is one of numbers with mistakes in it


def arrange(grid: Grid, knows: HeaderTest) -> list[str] | None:
    """Leave in `grid` only its data, in rows of one length, and return the header. Its notes say what was done."""
    _drop_titles(grid, knows)
    _square(grid)
    header: list[str] | None
    (number, header), below = grid.rows[0], grid.rows[1:LOOKED_AT]
    if _is_known(header, below, knows) or _names_numbers(header, below):
        del grid.rows[0]
        grid.notes.insert(0, f"took {line_word(grid.path)} {number} for the header")
    else:
        header = _header_in_comment(grid, knows)
    grid.notes += skipped("comment", list(grid.comments))
    repeats = [number for number, fields in grid.rows if fields == header]  # as in files that were joined
    if repeats:
        grid.rows = [row for row in grid.rows if row[1] != header]
        grid.notes += skipped("repeated header", repeats, line_word(grid.path))
    if not grid.rows:
        raise file_error(grid.path, None, "has a header but no data")
    return header


def _drop_titles(grid: Grid, knows: HeaderTest) -> None:
    rows = grid.rows[:LOOKED_AT]
    count = _rows_above_header(rows, knows)
    if count is None:
        count = 0
        while count + 1 < len(rows) and _is_title(grid, rows[count], rows[count + 1 :]):
            count += 1
    if count:
        (note,) = skipped("title", [number for number, _ in rows[:count]], line_word(grid.path))
        grid.notes.append(f"{note[:-1]}: {' '.join(filter(None, rows[0][1]))[:40]!r})")
        del grid.rows[:count]


def _rows_above_header(rows: list[Line], knows: HeaderTest) -> int | None:
    """Whatever stands above a clear header is a title, unless it could be a row of the table."""
    for place, (number, fields) in enumerate(rows[: min(_MOST_TITLES, len(rows) - 1)]):
        below = rows[place + 1 :]
        width = _usual_width(below)
        fits = len(fields) >= width and _filled(fields) <= max(len(row) for _, row in below)
        if not fits or any(map(is_value, filter(None, fields[:1]))):
            continue
        full = _filled(fields) >= max(max(_filled(row) for _, row in below) - 1, 2)
        plain = full and not any(map(is_value, fields)) and _names_numbers(fields, below)
        if not (plain or (_is_known(fields, below, knows) and (full or _filled(below[0][1]) == 1))):
            continue
        apart = place > 0 and rows[place - 1][0] < number - 1
        alike = [above for _, above in rows[:place] if _filled(above) == _filled(fields) > 1]
        is_table = sum(any(map(is_value, above)) for above in alike) > 1
        if (alike and not apart) or is_table or any(is_value(above[0]) for _, above in rows[:place]):
            return None
        return place
    return None


def _is_title(grid: Grid, row: Line, below: list[Line]) -> bool:
    """A row of text that is narrower or wider than the table, or any but the last above one column."""
    (number, fields), (next_number, following) = row, below[0]
    texts = [field for field in fields if field]
    if is_value(texts[0]):
        return False
    if max(_filled(other) for _, other in below) == 1:
        may_be_data = next_number == number + 1 and _WITH_NUMBER.search("".join(following))
        return not (may_be_data or any(map(is_value, (*fields, *following))))
    if len(fields) == 1 and len(following) == 2 and is_numeric(following[1]) and grid.quoted >= {number, next_number}:
        return False  # R's header, above row names and one column
    if len(texts) == 1:  # unless it names the second column, beside an index that has no name
        start = next(place for place, field in enumerate(following) if field)
        return any(fields[: start + 1]) or not any(map(is_numeric, following))
    spare = 0 if grid.delimiter == " " else 1
    return len(fields) > _usual_width(below) + spare and not any(map(is_numeric, fields))


def _filled(fields: list[str]) -> int:
    return sum(map(bool, fields))


def _usual_width(rows: list[Line]) -> int:
    return Counter(len(fields) for _, fields in reversed(rows)).most_common(1)[0][0]


def _square(grid: Grid) -> None:
    """Pad rows that end early, and refuse a row with more fields than the others or than the header has names."""
    rows, path = grid.rows, grid.path
    _name_row_names(grid)
    width = Counter(len(fields) for _, fields in rows[:LOOKED_AT]).most_common(1)[0][0]
    if not is_numeric(rows[0][1][-1]):  # a header, perhaps, with names for columns that most rows leave empty
        width = max(width, len(rows[0][1]))
    check_size(path, len(rows), width * len(rows))
    short = [number for number, fields in rows if len(fields) < width]
    if short and grid.delimiter == " ":
        problem = f"has fewer than {width} fields, and spaces do not show which is missing"
        raise file_error(path, short[0], f"{problem}; fill the gap, or separate the fields with commas or tabs")
    if short:
        grid.notes.append(f"took the last fields as empty where a row ends early (line {listed(short)})")
    for number, fields in rows:
        if any(fields[width:]):
            raise file_error(path, number, f"has {len(fields)} fields where other rows have {width}")
        fields[width:] = []
        fields += [""] * (width - len(fields))


def _name_row_names(grid: Grid) -> None:
    """R writes no name above its row names. Any other header that is too short may be above the wrong columns."""
    (number, first), below = grid.rows[0], grid.rows[1:LOOKED_AT]
    longer = [line for line, fields in below if any(fields[len(first) :])]
    if not longer or 2 * len(longer) <= len(below):
        return
    side = [fields[0] for _, fields in below]
    quoted = grid.quoted >= {number, *longer}
    as_above = set(side) <= set(first) and not any(map(is_numeric, side))
    one_more = all(len(fields) == len(first) + 1 for _, fields in below)
    if one_more and len(set(side)) == len(side) and (quoted or as_above):
        first.insert(0, "")
        grid.notes.append("took the first column for row names, since the header has no name for it")
        return
    fields = len(dict(below)[longer[0]])
    cure = "name every column, and quote a field that holds the delimiter, such as a decimal comma"
    raise file_error(grid.path, longer[0], f"has {fields} fields, but line {number} has {len(first)}; {cure}")


def _header_in_comment(grid: Grid, knows: HeaderTest) -> list[str] | None:
    """`numpy.savetxt` writes its header as a comment, which need not use the delimiter of the data."""
    start, first = grid.rows[0]
    for number in sorted((number for number in grid.comments if number < start), reverse=True):
        text = re.sub(r"^[\s#%/]+", "", grid.comments[number])
        for delimiter in dict.fromkeys((grid.delimiter, ",", " ")):
            names = split(grid.path, number, text, delimiter)
            if len(names) == len(first) and knows(names):
                del grid.comments[number]
                grid.notes.insert(0, f"took the comment on line {number} for the header")
                return names
    return None


def _is_known(fields: list[str], below: list[Line], knows: HeaderTest) -> bool:
    """The names that the reader looks for are there, and are not the names of nodes or states further down."""
    if not knows(fields):
        return False
    data = {field for _, row in below if row != fields for field in row if not is_numeric(field)}
    return knows(["" if field in data else field for field in fields])


def _names_numbers(fields: list[str], below: list[Line]) -> bool:
    """Whether it has a name above a column of numbers."""
    for place, name in enumerate(fields):
        if not name or is_value(name):
            continue
        column = [row[place] for _, row in below if place < len(row) and row[place] and row != fields]
        of_numbers = any(map(is_numeric, column)) and sum(map(is_value, column)) > _MOSTLY * len(column)
        if of_numbers or len(fields) == 1:
            return True
    return False
