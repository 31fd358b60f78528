"""The rows of a table as its format gives them, before it is known which are titles, header and data."""

from dataclasses import dataclass, field
from pathlib import Path

from raresim_dist.formats.text import file_error

# The limits are judgements. Each field becomes a Python string, so a table takes many times its size in memory.
LARGEST_TABLE = 2**27  # bytes, unpacked
MOST_ROWS = 5 * 10**6
MOST_FIELDS = 3 * 10**7
LOOKED_AT = 200  # rows that decide the layout; a judgement, which keeps that quick

Line = tuple[int, list[str]]


@dataclass
class Grid:
    """Each of `rows` has its number in the file and its trimmed fields. Empty rows and comments are left out."""

    path: Path | str
    rows: list[Line]
    delimiter: str = ","
    notes: list[str] = field(default_factory=list)
    comments: dict[int, str] = field(default_factory=dict)
    """By line."""
    quoted: set[int] = field(default_factory=set)
    """The first lines that start with a quotation mark."""


def check_size(path: Path | str, rows: int, fields: int) -> None:
    if rows > MOST_ROWS:
        raise file_error(path, None, f"has more than {MOST_ROWS:,} rows, which is the limit")
    if fields > MOST_FIELDS:
        raise file_error(path, None, f"has {fields:,} fields or more, and the limit is {MOST_FIELDS:,}")
