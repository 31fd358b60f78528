"""Reading a graph from a file, whose content, and not its name, tells its format."""

import functools
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from raresim_dist.errors import InputError
from raresim_dist.formats.graphs.gml import read_gml
from raresim_dist.formats.graphs.graph import Graph
from raresim_dist.formats.graphs.graphml import read_xml
from raresim_dist.formats.graphs.sndlib import read_sndlib
from raresim_dist.formats.graphs.table import read_edge_list
from raresim_dist.formats.notes import counted, say_read
from raresim_dist.formats.tables.table import check_sheet, is_binary_table
from raresim_dist.formats.text import file_error, read_bytes, text_of, unpacked_name

LARGEST_FILE = 2**28  # bytes, unpacked; some 250 for each of the most links that a graph may have
_LOOKED_AT = 2**16  # characters that tell the format; a judgement, with room for long comments
_OTHER_FORMATS = {
    "Graphviz": r"\A\s*(strict\s+)?(di)?graph\b[^{\n]{0,200}\s*\{",
    "JSON": r"\A\s*[\[{]\s*[\[{\"]",
    "Pajek": r"^\*vertices\b",
    "Matrix Market": r"\A%%MatrixMarket",
    "DIMACS": r"^p (edge|col|sp|max|min) \d+ \d+",
}


def read_graph(path: Path | str, sheet: object = None) -> Graph:
    """GML, GraphML, SNDlib (native or XML), or a table with a row for each link. Links keep the file's order."""
    data = read_bytes(path, LARGEST_FILE)
    check_sheet(path, data, sheet)
    graph = _parsed(path, data, sheet)
    return announced(replace(graph, source=graph.source or str(path)))


def announced(graph: Graph) -> Graph:
    """`graph`, after saying what was read."""
    notes = [f"{counted(len(graph.ends), 'link')} between {counted(len(graph.ids), 'node')}", *graph.notes]
    if repeats := len(graph.ends) - len(np.unique(np.sort(graph.ends, axis=1), axis=0)):
        notes.append(f"kept {counted(repeats, 'link')} with the ends of an earlier one, in parallel")
    say_read(str(graph.source), notes)
    return graph


@functools.lru_cache(maxsize=1)  # the cells of a sweep name one file again and again
def _parsed(path: Path | str, data: bytes, sheet: object) -> Graph:
    text = "" if is_binary_table(data) else text_of(path, data)
    head = text[:_LOOKED_AT]
    try:
        if re.match(r"\s*<[?!a-zA-Z]", head):
            return read_xml(path, text)
        if re.search(r"\A\s*\?SNDlib|^[ \t]*(NODES|LINKS)[ \t]*\([ \t]*$", head, re.MULTILINE | re.IGNORECASE):
            return read_sndlib(path, text)
        if (
            re.search(r'(^[ \t]*|"[ \t]+)graph\s*\[', head, re.MULTILINE)
            or unpacked_name(path).suffix.lower() == ".gml"
        ):
            return read_gml(path, text)
        for name, sign in _OTHER_FORMATS.items():
            if re.search(sign, head, re.MULTILINE | re.IGNORECASE):
                raise file_error(path, None, f"looks like {name}; save it as GML, GraphML or a CSV list of links")
        return read_edge_list(path, data, text, sheet)
    except InputError as error:
        if error.key or error.problem.startswith(str(path)):
            raise
        raise file_error(path, None, error.problem) from None
