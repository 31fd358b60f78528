"""Boolean formulas in DIMACS CNF: a line `p cnf VARIABLES CLAUSES`, then clauses of signed integers that end in 0."""

import io
import re
from collections.abc import Iterator
from pathlib import Path

from raresim_dist.formats.notes import counted, say_read
from raresim_dist.formats.text import file_error, read_text

# The limits are judgements: above any likely input, and low enough that a false header cannot exhaust the memory.
LARGEST_FILE = 2**26  # bytes, unpacked
MOST_VARIABLES = 10**6
MOST_CLAUSES = 10**6
MOST_LITERALS = 5 * 10**6

_HEADER = re.compile(r"p\s+cnf\s+([0-9]{1,18})\s+([0-9]{1,18})", re.IGNORECASE)
_LITERAL = re.compile(r"[-+]?[0-9]{1,18}")
_WORD = re.compile(r"\S+")
_OTHER_QUESTION = re.compile(r"c\s+(p\s+(show|weight)\s+-?[0-9]|ind\s+[0-9]|t\s+(wmc|pmc|pwmc)\b)")


def read_dimacs(path: Path | str) -> tuple[int, list[list[int]]]:
    """The number of variables, and the clauses. A file must hold just the clauses that its header announces."""
    lines = _lines(path)
    number, line = next(lines, (None, ""))
    header = _HEADER.fullmatch(line)
    if not header:
        found = f"not {line[:40]!r}" if line else "and there is none"
        raise file_error(path, number, f"DIMACS CNF starts with a line `p cnf VARIABLES CLAUSES`, {found}")
    variables, announced = map(int, header.groups())
    for name, count, most in (("variables", variables, MOST_VARIABLES), ("clauses", announced, MOST_CLAUSES)):
        if count > most:
            raise file_error(path, number, f"announces {count:,} {name}, and the limit is {most:,}")

    clauses, clause, literals = list[list[int]](), list[int](), 0
    for number, line in lines:
        for word in (match[0] for match in _WORD.finditer(line)):
            if not _LITERAL.fullmatch(word):
                raise file_error(path, number, f"{word[:40]!r} is no literal; write a clause as in `1 -2 3 0`")
            literal = int(word)
            if len(clauses) == announced:
                raise file_error(path, number, f"has more than the {announced:,} clauses that its header announces")
            if abs(literal) > variables:
                raise file_error(path, number, f"uses variable {abs(literal)}, but its header announces {variables}")
            if literal:
                clause.append(literal)
                literals += 1
            else:
                clauses.append(clause)
                clause = []
            if literals > MOST_LITERALS:
                raise file_error(path, number, f"has more than {MOST_LITERALS:,} literals, which is the limit")
    if clause:  # the format lets the last clause go without its 0
        clauses.append(clause)
    if len(clauses) < announced:
        cure = "is it cut short, or does a clause lack its closing 0?"
        raise file_error(path, None, f"has {len(clauses):,} of the {announced:,} clauses of its header; {cure}")
    say_read(path, [f"{counted(len(clauses), 'clause')} in {counted(variables, 'variable')}"])
    return variables, clauses


def _lines(path: Path | str) -> Iterator[tuple[int, str]]:
    """The numbered lines that are neither empty nor comments, up to the `%` with which SATLIB ends its files."""
    for number, padded in enumerate(io.StringIO(read_text(path, LARGEST_FILE)), 1):
        line = padded.strip().replace("−", "-")
        if line == "%":
            return
        if _OTHER_QUESTION.match(line):
            cure = "delete such lines to count all assignments alike"
            raise file_error(path, number, f"asks for a weighted or projected count, which is not supported; {cure}")
        if line and line[0] not in "cC":
            yield number, line
