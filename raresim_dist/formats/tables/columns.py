"""The two columns of a table that name the ends of a link or of a transition."""

import re
import unicodedata

from raresim_dist.formats.tables.fields import SPREADSHEET_ERROR, is_numeric, plain_name
from raresim_dist.formats.tables.table import Table

_PAIRS = (
    "source target", "from to", "src dst", "src dest", "src tgt", "source destination", "source dest", "source sink",
    "origin destination", "start end", "tail head", "current next", "row col", "row column", "1 2", "a b", "a z",
    "u v", "i j",
)  # fmt: skip
_FILLER = re.compile("node|vertex|site|bus|endpoint|state|name|id")
_UNSEEN = re.compile("[\u00ad\u200b-\u200f\u2060]")
_WHOLE = re.compile(r"(\d+)[.,]00?")
_NO_NAME = re.compile(rf"{SPREADSHEET_ERROR}|=[A-Z$].+")
_FRACTION = re.compile(r"0?[.,]\d+|[\d.,]+[eE]-\d+")


def named_ends(header: list[str]) -> list[int] | None:
    """The columns source and target, from_node and to_node, node 1 and node 2, nodeID and nodeID, and the like."""
    names = [_FILLER.sub("", plain_name(name)) if not is_numeric(name) else "" for name in header]
    for pair in map(str.split, _PAIRS):
        if all(names.count(word) == 1 for word in pair):
            return [names.index(word) for word in pair]
    alike = [column for column, name in enumerate(header) if plain_name(name).startswith(("node", "vertex", "state"))]
    return alike if len(alike) == 2 else None


def plainly_names_ends(fields: list[str]) -> bool:
    """Whether a row names the ends in whole words, which a link between the nodes a and b does not."""
    ends = named_ends(fields)
    return ends is not None and all(len(fields[end]) > 1 for end in ends) and not any(map(is_numeric, fields))


def ends_of(table: Table, columns: list[int], what: str) -> list[str]:
    """The names in these columns, row by row. `what` they name is a node or a state."""
    names = [end_name(row[column]) for row in table.rows for column in columns]
    spellings: dict[str, str] = {}
    for name in dict.fromkeys(names):
        other = spellings.setdefault(_loosely(name), name)
        if not name:
            problem = f"a {what} is missing; each row needs two"
        elif _NO_NAME.fullmatch(name):
            problem = f"{name!r} stands where a {what} should; a spreadsheet has not found or computed it"
        elif _FRACTION.fullmatch(name):
            problem = f"{name!r} stands where a {what} should; name the columns of the {what}s `from` and `to`"
        elif other != name:
            problem = f"{other!r} and {name!r} may be one {what} or two; spell them alike, or rename one"
        else:
            continue
        raise table.error(names.index(name) // len(columns), problem)
    return names


def _loosely(name: str) -> str:
    """A name without what slips in as it is typed: letter case, leading zeros, a full stop, unseen characters."""
    word = _UNSEEN.sub("", unicodedata.normalize("NFKC", name)).rstrip(".,;")
    return word if len(word) == 1 else word.casefold().lstrip("0") or word[:1]


def end_name(field: str) -> str:
    """One spelling of a node or a state. Spreadsheets and pandas write 7 as 7.0."""
    whole = _WHOLE.fullmatch(field)
    return whole[1] if whole else unicodedata.normalize("NFC", " ".join(field.split()))
