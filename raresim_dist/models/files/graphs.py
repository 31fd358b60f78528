"""Reading a graph from a file, whose content, and not its name, tells its format."""

import functools
import re
from pathlib import Path

from raresim_dist.errors import InputError
from raresim_dist.models.files.graph import Graph
from raresim_dist.models.files.graph_gml import read_gml
from raresim_dist.models.files.graph_sndlib import read_sndlib
from raresim_dist.models.files.graph_table import read_edge_list
from raresim_dist.models.files.graph_xml import read_xml
from raresim_dist.models.files.text import file_error, read_text

LARGEST_FILE = 2**28  # bytes
_LOOKED_AT = 2**16  # characters
_OTHER_FORMATS = {
    "Graphviz": r"\A\s*(strict\s+)?(di)?graph\b[^{\n]{0,200}\s*\{",
    "JSON": r"\A\s*[\[{]\s*[\[{\"]",
    "Pajek": r"^\*vertices\b",
    "Matrix Market": r"\A%%MatrixMarket",
    "DIMACS": r"^p (edge|col|sp|max|min) \d+ \d+",
}


def read_graph(path: Path | str) -> Graph:
    """GML, GraphML, SNDlib (native or XML), or a table with a row for each link. Links keep the file's order."""
    return _parsed(path, read_text(path, LARGEST_FILE))


@functools.lru_cache(maxsize=1)  # the cells of a sweep name one file again and again
def _parsed(path: Path | str, text: str) -> Graph:
    head = text[:_LOOKED_AT]
    try:
        if re.match(r"\s*<[?!a-zA-Z]", head):
            return read_xml(path, text)
        if re.search(r"\A\s*\?SNDlib|^[ \t]*(NODES|LINKS)[ \t]*\([ \t]*$", head, re.MULTILINE | re.IGNORECASE):
            return read_sndlib(path, text)
        if re.search(r'(^[ \t]*|"[ \t]+)graph\s*\[', head, re.MULTILINE) or str(path).lower().endswith(".gml"):
            return read_gml(path, text)
        for name, sign in _OTHER_FORMATS.items():
            if re.search(sign, head, re.MULTILINE | re.IGNORECASE):
                raise file_error(path, None, f"looks like {name}; save it as GML, GraphML or a CSV list of links")
        return read_edge_list(path, text)
    except InputError as error:
        raise error if error.problem.startswith(str(path)) else file_error(path, None, error.problem) from None
