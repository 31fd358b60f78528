"""Edge lists: tables with a row for each link, and the lists that networkx writes.

A table says little about itself, so much of this file refuses tables that could be something else.
"""

import ast
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from raresim_dist.errors import InputError
from raresim_dist.models.files.columns import ends_of, named_ends
from raresim_dist.models.files.graph import MOST_LINKS, Graph, Link, check_size
from raresim_dist.models.files.tables import Table, is_numeric, plain_name, read_table
from raresim_dist.models.files.text import file_error

_WITH_DICTIONARY = re.compile(r"\s*(\S+)\s+(\S+)\s+(\{.*\})\s*")
_ADD_HEADER = "add a header row that names the two ends `source` and `target`"


def read_edge_list(path: Path | str, text: str) -> Graph:
    if text.count("\n") > 2 * MOST_LINKS:  # refused before it is split
        check_size(sum(1 for _ in re.finditer(r"(?m)^[ \t]*[^\s#%]", text)) - 100)
    if re.search(r"(?m)^[^\s#]+ \S+ \{", text[:4096]):
        return Graph.of(_dictionary_links(path, text))
    table = _with_header(read_table(path))
    columns = _end_columns(table)
    nodes = ends_of(table, columns, "node")
    pairs = list(zip(nodes[::2], nodes[1::2], strict=True))
    arcs = Counter(pair for pair in pairs if pair[0] != pair[1])
    if arcs and all(arcs[other, one] == count for (one, other), count in arcs.items()):
        cure = "list each link once, and parallel links with their ends in the same order"
        raise table.error(0, f"every link is also listed in reverse, which may mean one link or two; {cure}")
    return replace(Graph.of((*pair, {}) for pair in pairs), attributes=_attributes(table, columns))


def _with_header(table: Table) -> Table:
    """Nodes are often text, so a header shows by naming the ends, in words that no later row uses as nodes."""
    first = table.header or table.rows[0]
    below = [row for row, fields in enumerate(table.rows) if fields != first]
    words = {field for row in below for field in table.rows[row]}
    named = named_ends(first)
    strangers = all(
        first[column] not in words and not is_numeric(first[column]) for column in named or range(2)[: len(first)]
    )
    if table.header:
        if not strangers:
            raise file_error(table.path, None, f"its first row, {first}, may be a header or a link; {_ADD_HEADER}")
        return table
    if not below or not strangers:
        return table
    if not named:
        raise table.error(0, f"{first} may be a header, or a link apart from all others; {_ADD_HEADER}")
    return replace(
        table, header=first, rows=[table.rows[row] for row in below], lines=[table.lines[row] for row in below]
    )


def _end_columns(table: Table) -> list[int]:
    if table.header and (named := named_ends(table.header)):
        return named
    rows = table.rows
    if table.width not in (2, 3):
        cure = _ADD_HEADER if table.width > 3 else "write the two ends of one link on each row"
        raise table.error(0, f"has {table.width} columns, and it is not clear which are the ends of a link; {cure}")
    if table.header and plain_name(table.header[0])[:3] != plain_name(table.header[1])[:3]:
        cure = "name them `source` and `target`"
        raise file_error(table.path, None, f"it is not clear which of {table.header} are the ends of a link; {cure}")
    counts = len({node for row in rows[1:] for node in row[:2]}), len(rows) - 1
    if not table.header and rows[0][:2] == list(map(str, counts)):
        raise table.error(0, f"this may be a link, or the numbers of nodes and links; delete it, or {_ADD_HEADER}")
    if table.width == 3:
        for row, fields in enumerate(rows):
            if not is_numeric(fields[2]):
                raise table.error(row, f"{fields} is not two nodes and a number; {_ADD_HEADER}")
        numbered = len({row[0] for row in rows}) == len(rows) > 1 and all(row[2].isdigit() for row in rows)
        if numbered or rows == [list(column) for column in zip(*rows, strict=True)]:
            raise table.error(0, f"the first column may hold link numbers, or the table may be a matrix; {_ADD_HEADER}")
    return [0, 1]


def _attributes(table: Table, ends: list[int]) -> dict[str, dict[int, Any] | InputError]:
    attributes: dict[str, dict[int, Any] | InputError] = {}
    for column in (column for column in range(table.width) if column not in ends):
        name = (table.header and table.header[column]) or f"column{column + 1}"
        try:
            if name in attributes:
                raise file_error(table.path, None, f"has two columns named {name!r}; rename one")
            attributes[name] = dict(enumerate(table.numbers(column).tolist()))
        except InputError as error:
            attributes[name] = InputError(error.key, error.problem)
    return attributes


def _dictionary_links(path: Path | str, text: str) -> Iterator[Link]:
    """Lines such as `a b {'failure': 0.1}`. networkx would read them, but lose their order and name no line."""
    for number, line in enumerate(text.split("\n"), 1):
        if not line.strip() or line.lstrip().startswith("#"):
            continue
        match = _WITH_DICTIONARY.fullmatch(line) if len(line) < 10**4 else None
        try:
            values = match and ast.literal_eval(match[3])
        except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            values = None
        if not match or not isinstance(values, dict):
            raise file_error(path, number, "is not two nodes and their attributes, such as a b {'failure': 0.1}")
        yield match[1], match[2], values
