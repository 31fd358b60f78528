"""GML, read by networkx after a pass that mends what it would refuse or misread.

networkx refuses parallel links unless the file declares them, forgets the order of links, and takes 1e-5 for the
number 1 followed by an attribute named e. The pass keeps every line where it was, so that errors can name it.
"""

import re
from pathlib import Path

import networkx as nx

from raresim_dist.formats.graphs.graph import DEEPEST, UNDIRECTED_ONLY, Graph, check_size
from raresim_dist.formats.text import file_error

_TOKEN = re.compile(r'"[^"]*"|#[^\n]*|[\[\]\n"]|[^\s\[\]"#]+')
_BARE_EXPONENT = re.compile(r"([-+]?\d+)([eE][-+]?\d+)")
_NUMBER = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+|INF)([eE][-+]?\d+)?")


def read_gml(path: Path | str, text: str) -> Graph:
    mended, lines = _mended(path, text)
    try:
        graph = nx.parse_gml(mended.split("\n"), label=None)
    except (nx.NetworkXError, TypeError, ValueError, AttributeError) as error:
        problem, line = str(error)[:200], None
        if block := re.match(r"(node|edge) #(\d+)", problem):
            problem, line = (
                f"this {block[1]}{problem[block.end() :]}",
                dict(enumerate(lines[block[1]])).get(int(block[2])),
            )
        elif place := re.search(r" at \((\d+), \d+\)", problem):
            problem, line = problem[: place.start()], int(place[1])
        raise file_error(path, line, f"is not valid GML: {problem}") from None
    if graph.is_directed():
        raise file_error(path, None, f"{UNDIRECTED_ONLY}; list each link once and write `directed 0`")
    links = sorted(graph.edges(keys=True, data=True), key=lambda link: link[2])
    return Graph.of(((one, other, values) for one, other, _, values in links), graph.nodes)


def _mended(path: Path | str, text: str) -> tuple[str, dict[str, list[int]]]:
    """The text as a multigraph whose keys count the links, and the line on which each node and edge starts."""
    lines: dict[str, list[int]] = {"node": [], "edge": []}
    pieces, inside, previous, line = [], [], "", 1
    for match in _TOKEN.finditer(text):
        token = piece = match[0]
        if token[0] == "#":
            continue
        if token == '"':
            raise file_error(path, line, "a quotation mark is not closed")
        if token[0] == '"':
            piece = token.replace("\n", " ").encode("ascii", "xmlcharrefreplace").decode() + "\n" * token.count("\n")
        elif token == "[":
            inside.append(previous)
            if len(inside) > DEEPEST:
                raise file_error(path, line, f"brackets are nested more than {DEEPEST} deep")
            if inside == ["graph"]:
                piece = "[ multigraph 1"
            elif inside[:-1] == ["graph"] and previous in lines:
                lines[previous].append(line)
                check_size(len(lines["edge"]))
                piece = f"[ key {len(lines['edge'])}" if previous == "edge" else "["
            elif previous.lower() in lines and len(inside) <= 2:
                raise file_error(path, line, f"`{previous} [` must be in lower case, and inside `graph [ ... ]`")
        elif token == "]":
            del inside[-1:]
        elif token == "key" and inside == ["graph", "edge"]:
            piece = "key_"
        elif bare := _BARE_EXPONENT.fullmatch(token):
            piece = f"{bare[1]}.0{bare[2]}"
        elif token[0] in "+-.0123456789" and not _NUMBER.fullmatch(token):
            raise file_error(path, line, f"{token[:40]!r} is not a number, such as 0.5 or 1e-5; put text in quotes")
        pieces.append(piece)
        line += token.count("\n")
        previous = previous if token == "\n" else token
    return " ".join(pieces), lines
