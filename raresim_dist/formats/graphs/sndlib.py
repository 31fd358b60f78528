"""The native format of SNDlib, the Survivable Network Design Library. Only its NODES and LINKS are read."""

import re
from collections.abc import Iterator
from pathlib import Path

from raresim_dist.formats.graphs.graph import Graph, declared_graph
from raresim_dist.formats.text import file_error

_SHAPES = {
    "NODES": (re.compile(r"([^\s()]+)\s*(?:\([^()]*\))?"), "name ( longitude latitude )"),
    "LINKS": (
        re.compile(r"[^\s()]+\s*\(\s*([^\s()]+)\s+([^\s()]+)\s*\)[-+.,\deE\s]*(?:\([-+.,\deE\s]*\))?"),
        "name ( source target ) numbers ( numbers )",
    ),
}


def read_sndlib(path: Path | str, text: str) -> Graph:
    found: dict[str, list] = {section: [] for section in _SHAPES}
    for section, number, line in _entries(path, text):
        if section in _SHAPES:
            shape, words = _SHAPES[section]
            if not (match := shape.fullmatch(line)):
                raise file_error(path, number, f"{line[:60]!r} is not of the form `{words}`, one to a line")
            found[section].append((number, *match.groups()))
    return declared_graph(path, found["NODES"], found["LINKS"])


def _entries(path: Path | str, text: str) -> Iterator[tuple[str, int, str]]:
    """Each line that stands inside a section, with the section's name and the line's number."""
    section, opened, depth = "", 0, 0
    for number, whole_line in enumerate(text.split("\n"), 1):
        line = whole_line.partition("#")[0].strip()
        if not line or (depth == 0 and line.startswith("?")):
            continue
        if depth == 0:
            if not (start := re.fullmatch(r"(\w+)\s*\(\s*(\))?", line)):
                raise file_error(path, number, f"{line[:60]!r} stands outside any section, such as `LINKS (`")
            section, opened, depth = start[1].upper(), number, 0 if start[2] else 1
            continue
        depth += line.count("(") - line.count(")")
        if depth < 0:
            raise file_error(path, number, "closes a bracket that was not opened")
        if depth or line != ")":
            yield section, number, line
    if depth:
        raise file_error(path, opened, f"the section {section} is never closed; the file may be cut short")
