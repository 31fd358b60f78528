"""Edge lists: tables with a row for each link, and the lists that networkx writes.

A table says little about itself, so much of this file refuses tables that could be something else.
"""

import ast
import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Any

from raresim_dist.errors import InputError
from raresim_dist.formats.graphs.graph import MOST_LINKS, UNDIRECTED_ONLY, Graph, Link, check_size
from raresim_dist.formats.labelled import labels_of
from raresim_dist.formats.tables.columns import end_name, ends_of, named_ends, plainly_names_ends
from raresim_dist.formats.tables.fields import is_numeric, plain_name, refuse_factor
from raresim_dist.formats.tables.table import Table, frame_table, parse_table
from raresim_dist.formats.text import HEAD, file_error

if TYPE_CHECKING:
    import pandas as pd

_WITH_DICTIONARY = re.compile(r"\s*(\S+)\s+(\S+)\s+(\{.*\})\s*")
_NOT_LINKS = 100  # lines that may be titles or a header; a generous guess
_LONGEST_LINE = 10**4  # characters; a judgement, since Python's parser can overflow its stack on a long literal
_ADD_HEADER = "add a header row that names the two ends `source` and `target`"
_DIRECTED = {  # by the name of a column, the values that make a link one-way
    "type": ("directed",),
    "edgetype": ("directed",),
    "direction": ("directed", "oneway", "forward", "backward"),
    "directed": ("directed", "true", "yes", "1"),
    "oneway": ("true", "yes", "1"),
}


def read_edge_list(path: Path | str, data: bytes, text: str, sheet: object) -> Graph:
    """`text` is that of `data`, or empty if the table is no text."""
    if text.count("\n") > 2 * MOST_LINKS:  # refused before it is split
        check_size(sum(1 for _ in re.finditer(r"(?m)^[ \t]*[^\s#%]", text)) - _NOT_LINKS)
    if re.search(r"(?m)^[ \t]*[^\s#]+[ \t]+\S+[ \t]+\{", text[:HEAD]):
        return Graph.of(_dictionary_links(path, text))
    return _graph(_with_header(parse_table(path, data, plainly_names_ends, sheet)))


def from_frame(frame: "pd.DataFrame") -> Graph:
    """A row for each link. Its index labels the links, for a Series of failure probabilities."""
    return replace(_graph(frame_table(frame)), rows=labels_of(frame.index))


def _graph(table: Table) -> Graph:
    _refuse_matrix(table)
    columns = _end_columns(table)
    _refuse_directed(table)
    nodes = ends_of(table, columns, "node")
    pairs = list(zip(nodes[::2], nodes[1::2], strict=True))
    arcs = Counter(pair for pair in pairs if pair[0] != pair[1])
    if arcs and all(arcs[other, one] == count for (one, other), count in arcs.items()):
        cure = "list each link once, and parallel links with their ends in the same order"
        raise table.error(0, f"every link is also listed in reverse, which may mean one link or two; {cure}")
    others = [column for column in range(table.width) if column not in columns]
    labels = {_name(table, column): [row[column] for row in table.rows] for column in others}
    return replace(
        Graph.of((*pair, {}) for pair in pairs),
        attributes=_attributes(table, others),
        texts={name: texts for name, texts in labels.items() if len(set(texts)) == len(texts)},
        source=str(table.path),
        notes=(f"ends from {table.title(columns[0])} and {table.title(columns[1])}", *table.notes),
    )


def _refuse_matrix(table: Table) -> None:
    """The nodes a and b above an adjacency matrix would pass for the names of two ends."""
    names, side = table.header or [], [row[0] for row in table.rows]
    square = len(names) == len(side) > 2 and table.rows == [list(column) for column in zip(*table.rows, strict=True)]
    if square or (len(side) > 1 and sorted(names[1:]) == sorted(side)):
        raise file_error(table.path, None, "looks like an adjacency matrix; write a row `source,target` for each link")


def _refuse_directed(table: Table) -> None:
    for column, name in enumerate(table.header or ()):
        if one_way := _DIRECTED.get(plain_name(name)):
            for row, fields in enumerate(table.rows):
                if plain_name(end_name(fields[column])) in one_way:
                    cure = f"list each link once, and delete {table.title(column)}"
                    raise table.error(row, f"{UNDIRECTED_ONLY}; {cure}")


def _with_header(table: Table) -> Table:
    """Nodes are often text, so a header shows by naming the ends, in words that no later row uses as nodes."""
    if table.declared:
        return table
    first = table.header or table.rows[0]
    below = [row for row, fields in enumerate(table.rows) if fields != first]
    words = {field for row in below for field in table.rows[row]}
    named = named_ends(first)
    unused_below = all(
        first[column] not in words and not is_numeric(first[column]) for column in named or range(2)[: len(first)]
    )
    if table.header:
        if not unused_below:
            raise file_error(table.path, None, f"its first row, {first}, may be a header or a link; {_ADD_HEADER}")
        return table
    if not below or not unused_below:
        return table.noting(f"took {table.where(0)}, {', '.join(first)}, for a link and not for a header")
    if not named:
        raise table.error(0, f"{first} may be a header, or a link apart from all others; {_ADD_HEADER}")
    body = replace(
        table, header=first, rows=[table.rows[row] for row in below], lines=[table.lines[row] for row in below]
    )
    return body.noting(f"took {table.where(0)}, {', '.join(first)}, for the header and not for a link")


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
    if not (table.header or table.declared) and rows[0][:2] == list(map(str, counts)):
        raise table.error(0, f"this may be a link, or the numbers of nodes and links; delete it, or {_ADD_HEADER}")
    if table.width == 3:
        for row, fields in enumerate(rows):
            if not is_numeric(fields[2]):
                raise table.error(row, f"{fields} is not two nodes and a number; {_ADD_HEADER}")
        numbered = len({row[0] for row in rows}) == len(rows) > 1 and all(row[2].isdigit() for row in rows)
        if numbered or rows == [list(column) for column in zip(*rows, strict=True)]:
            raise table.error(0, f"the first column may hold link numbers, or the table may be a matrix; {_ADD_HEADER}")
    return [0, 1]


def _name(table: Table, column: int) -> str:
    return (table.header and table.header[column]) or f"column{table.places[column]}"


def _attributes(table: Table, columns: list[int]) -> dict[str, dict[int, Any] | InputError]:
    """A column goes by its name, and by its number too: column3."""
    attributes: dict[str, dict[int, Any] | InputError] = {}
    for column in columns:
        name = _name(table, column)
        try:
            if name in attributes:
                raise file_error(table.path, None, f"has two columns named {name!r}; rename one")
            refuse_factor(name)
            attributes[name] = dict(enumerate(table.fractions(column).tolist()))
        except InputError as error:
            attributes[name] = InputError(error.key, error.problem)
    return {f"column{table.places[column]}": attributes[_name(table, column)] for column in columns} | attributes


def _dictionary_links(path: Path | str, text: str) -> Iterator[Link]:
    """Lines such as `a b {'failure': 0.1}`. networkx would read them, but lose their order and name no line."""
    for number, line in enumerate(text.split("\n"), 1):
        if not line.strip() or line.lstrip().startswith("#"):
            continue
        match = _WITH_DICTIONARY.fullmatch(line) if len(line) < _LONGEST_LINE else None
        try:
            values = match and ast.literal_eval(match[3])
        except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
            values = None
        if not match or not isinstance(values, dict):
            raise file_error(path, number, "is not two nodes and their attributes, such as a b {'failure': 0.1}")
        yield match[1], match[2], values
