"""A Markov chain as a file lists it, before it is known what its numbers mean."""

import math
import re
from array import array
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from raresim_dist.errors import InputError
from raresim_dist.formats.text import file_error

# The limits are judgements: above any likely input, and low enough that a false header cannot exhaust the memory.
MOST_STATES = 10**7
MOST_TRANSITIONS = 10**8
MOST_FLAGS = 2**29  # labels × states
PROBABILITIES, RATES = KINDS = ("probabilities", "rates")
_SPARE_STATES = 1000  # that no transition mentions


@dataclass(frozen=True, eq=False)
class Listing:
    """`entries` has a row and a column for each state. Repeated entries add up."""

    path: Path | str
    entries: sparse.coo_array
    lines: NDArray[np.int64] | None = None
    """Where each entry stands in the file."""
    kind: str | None = None
    """What the file says that its numbers are."""
    oriented: bool = True
    """Whether the format says that rows are the states moved from."""
    exported: bool = False
    """Whether the format is that of a model checker, which holds nothing but whole distributions or rates."""
    names: list[str] | None = None
    """What the file calls each state, where that is not its place counted from 0."""
    labels: Mapping[str, NDArray[np.bool_]] = field(default_factory=dict)
    variables: Mapping[str, NDArray] = field(default_factory=dict)
    doubt: str | None = None
    """Why the user must say what its numbers are."""
    notes: tuple[str, ...] = ()
    """What was skipped or decided in reading it."""

    @property
    def states(self) -> int:
        return self.entries.shape[0]

    @property
    def titles(self) -> list[str]:
        """The names of the states, unless they are numbers."""
        return self.names if self.names and "state" not in self.variables else []

    def name(self, state: int) -> str:
        return f"state {self.names[state] if self.names else state}"

    def error(self, entry: int, problem: str) -> InputError:
        return file_error(self.path, None if self.lines is None else int(self.lines[entry]), problem)


class Transitions:
    """Collects transitions a line at a time, in 32 bytes each."""

    def __init__(self, path: Path | str) -> None:
        self.path = path
        self.sources, self.targets, self.values, self.lines = array("q"), array("q"), array("d"), array("q")

    def add(self, line: int, source: int, target: str, value: str) -> None:
        self.sources.append(source)
        self.targets.append(state_number(self.path, line, target))
        self.values.append(number(self.path, line, value))
        self.lines.append(line)

    def entries(self, states: int | None) -> tuple[sparse.coo_array, NDArray[np.int64]]:
        """The matrix and the line of each entry. With no number of `states`, the highest one mentioned is the last."""
        ends, lines = np.array([self.sources, self.targets], np.int64), np.array(self.lines, np.int64)
        highest = ends.max(axis=0)
        states = int(highest.max(initial=-1)) + 1 if states is None else states
        check_size(self.path, states, lines.size)
        if (beyond := highest >= states).any():
            entry = beyond.argmax()
            problem = f"there is no state {highest[entry]}; the header declares {states:,}, numbered from 0"
            raise file_error(self.path, int(lines[entry]), problem)
        return sparse.coo_array((np.array(self.values), tuple(ends)), shape=(states, states)), lines


def check_size(path: Path | str, states: int, transitions: int | None = None) -> None:
    """Called before anything is allocated, so that memory follows what a file holds and not what it claims."""
    if states > MOST_STATES:
        raise file_error(path, None, f"has {states:,} states, and the limit is {MOST_STATES:,}")
    if transitions is None:
        return
    if transitions > MOST_TRANSITIONS:
        raise file_error(path, None, f"has {transitions:,} transitions, and the limit is {MOST_TRANSITIONS:,}")
    if transitions == 0:
        raise file_error(path, None, "has no transitions")
    if states > 2 * transitions + _SPARE_STATES:
        problem = f"has {states:,} states but only {transitions:,} transitions; number the states from 0 without gaps"
        raise file_error(path, None, problem)


def flags(path: Path | str, members: Mapping[str, list[int]], states: int) -> dict[str, NDArray[np.bool_]]:
    """For each label, whether each state has it."""
    if len(members) * states > MOST_FLAGS:
        raise file_error(path, None, f"has {len(members):,} labels for {states:,} states, which is too many")
    labels = {name: np.zeros(states, bool) for name in members}
    for name, chosen in members.items():
        labels[name][chosen] = True
    return labels


def nondeterministic(path: Path | str, line: int | None, what: str) -> InputError:
    cure = "resolve its choices, and export the DTMC or CTMC that results"
    return file_error(path, line, f"holds {what}, not a Markov chain with one fixed law of motion; {cure}")


def state_number(path: Path | str, line: int, word: str) -> int:
    if not word.isdecimal() or len(word) > 18:
        raise file_error(path, line, f"{word[:40]!r} stands where a state or a count should, such as 0 or 12")
    return int(word)


def number(path: Path | str, line: int, word: str) -> float:
    """A decimal number, or a fraction as exact exports write it."""
    try:
        above, slash, below = word.partition("/")
        value = int(above) / int(below) if slash else float(word)
    except (ValueError, ArithmeticError):
        value = math.nan
    if not math.isfinite(value):
        problem = "is not a number, such as 0.25, 1e-9 or 1/3; parameters and intervals need a value"
        raise file_error(path, line, f"{word[:40]!r} {problem}")
    if value == 0 and re.match(r"[-+0.]*[1-9]", word):
        raise file_error(path, line, f"{word[:40]!r} is too small for double precision, which ends near 1e-308")
    return value
