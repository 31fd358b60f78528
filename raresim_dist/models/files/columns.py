"""The two columns of a table that name the ends of a link or of a transition."""

import re
import unicodedata

from raresim_dist.models.files.tables import is_numeric, plain_name

_PAIRS = (
    "source target", "from to", "src dst", "src dest", "src tgt", "source destination", "source dest", "source sink",
    "origin destination", "start end", "tail head", "current next", "row col", "row column", "1 2", "a b", "a z",
    "u v", "i j",
)  # fmt: skip
_FILLER = re.compile("node|vertex|site|bus|endpoint|state|name|id")
_WHOLE = re.compile(r"(\d+)[.,]00?")


def named_ends(header: list[str]) -> list[int] | None:
    """The columns source and target, from_node and to_node, node 1 and node 2, nodeID and nodeID, and the like."""
    names = [_FILLER.sub("", plain_name(name)) if not is_numeric(name) else "" for name in header]
    for pair in map(str.split, _PAIRS):
        if all(names.count(word) == 1 for word in pair):
            return [names.index(word) for word in pair]
    alike = [column for column, name in enumerate(header) if plain_name(name).startswith(("node", "vertex", "state"))]
    return alike if len(alike) == 2 else None


def end_name(field: str) -> str:
    """One spelling of a node or a state. Spreadsheets and pandas write 7 as 7.0."""
    whole = _WHOLE.fullmatch(field)
    return whole[1] if whole else unicodedata.normalize("NFC", " ".join(field.split()))
