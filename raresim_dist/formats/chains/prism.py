"""The explicit formats of PRISM and Storm: transitions in .tra, labels in .lab and state variables in .sta.

PRISM's .pexp is these files one after another, each below the comment that names it.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from raresim_dist.formats.chains.listing import (
    PROBABILITIES,
    RATES,
    Listing,
    Transitions,
    check_size,
    flags,
    nondeterministic,
    number,
    state_number,
)
from raresim_dist.formats.tables.fields import is_numeric
from raresim_dist.formats.text import HEAD, file_error, numbered_lines

_KINDS = {"DTMC": PROBABILITIES, "CTMC": RATES}
_DECLARATION = re.compile(r'(\d+)\s*=\s*"([^"]*)"')
_SECTION = re.compile(
    r"(?mi)^[ \t]*#[ \t]*(transitions|states|labels|observations|(?:state|transition) rewards)[ \t]*(\(\w+\))?[ \t]*$"
)
_TRUTHS = {"true": 1.0, "false": 0.0}


def declared_kind(path: Path | str, line: int | None, model_type: str) -> str:
    if model_type.upper() not in _KINDS:
        raise nondeterministic(path, line, f"a model of type {model_type[:40]}")
    return _KINDS[model_type.upper()]


def read_explicit(path: Path | str, text: str) -> Listing:
    """A .tra or a .pexp. Each section is padded with empty lines, so that errors name the line in the file."""
    starts = list(_SECTION.finditer(text))
    if all(start[1].lower() == "transitions" for start in starts):
        return _read_tra(path, text)
    sections: dict[str, str] = {}
    for start, end in zip(starts, [*(start.start() for start in starts[1:]), len(text)], strict=True):
        name = start[1].lower()
        if name in ("transitions", "states", "labels"):
            above = text.count("\n", 0, start.start())
            if name in sections:
                raise file_error(path, above + 1, f"has a second section of {name}; keep one chain in a file")
            sections[name] = "\n" * above + text[start.start() : end]
    listing = _read_tra(path, sections.get("transitions", text[: starts[0].start()]))
    return replace(
        listing,
        labels=read_labels(path, sections["labels"], listing.states) if "labels" in sections else {},
        variables=read_variables(path, sections["states"], listing.states) if "states" in sections else {},
        notes=tuple(dict.fromkeys(f"skipped the {one[1].lower()}" for one in starts if one[1].lower() not in sections)),
    )


def _read_tra(path: Path | str, text: str) -> Listing:
    """PRISM starts with the numbers of states and transitions, and Storm with the type of model."""
    comment = re.search(r"(?mi)^[ \t]*#\s*Transitions\s*\((\w+)\)", text.lstrip()[:HEAD])
    kind = declared_kind(path, None, comment[1]) if comment else None
    lines, states, count = _content(text), None, None
    first, header = next(lines, (1, ""))
    words = header.split()
    if re.fullmatch(r"(?i)[cd]tmc|\w*mdp|ma|smg|lts", header):
        kind = declared_kind(path, first, header)
    elif len(words) == 2 and words[0].isdecimal():
        states, count = (state_number(path, first, word) for word in words)
        check_size(path, states, count)
    elif len(words) > 2 and all(map(str.isdecimal, words)) and words[0] != "0":
        raise nondeterministic(path, first, "an MDP, to judge by the count of choices in its header")
    else:
        raise file_error(path, first, "must start with the numbers of states and transitions, or with dtmc or ctmc")
    transitions = Transitions(path)
    for line, content in lines:
        source, *rest = content.split()
        for target, value in _moves(path, line, rest):
            transitions.add(line, state_number(path, line, source), target, value)
    if count not in (None, found := len(transitions.lines)):
        problem = f"declares {count:,} transitions, but {found:,} follow; the file may be cut short or edited"
        raise file_error(path, first, problem)
    return Listing(path, *transitions.entries(states), kind, exported=True)


def _moves(path: Path | str, line: int, words: list[str]) -> list[list[str]]:
    """The targets and values after a source: `target value [action]`, or a row of `value:target[:action]`."""
    if words and ":" in words[0] and all(":" in word for word in words):
        return [word.split(":")[1::-1] for word in words]
    if len(words) > 2 and is_numeric(words[2]):
        raise nondeterministic(path, line, "four numbers on a line, as an MDP does")
    if len(words) not in (2, 3):
        raise file_error(path, line, "is not of the form `from to value`, with perhaps an action after it")
    return [words[:2]]


def read_labels(path: Path | str, text: str, states: int) -> dict[str, NDArray[np.bool_]]:
    """PRISM numbers its labels, as in 0="init" and then `7: 0`; Storm declares them and then writes `7 init`."""
    lines = _content(text)
    if storm := re.match(r"(?is)\s*#DECLARATION\s(.*?)#END", text):
        names, end = {name: name for name in storm[1].split()}, storm[0].count("\n") + 1
        lines = ((line, content) for line, content in lines if line > end)
    else:
        first, header = next(lines, (1, ""))
        names = dict(_DECLARATION.findall(header))
        if not names or _DECLARATION.sub("", header).strip():
            raise file_error(path, first, 'must start by declaring its labels: 0="init" ..., or #DECLARATION ... #END')
    members: dict[str, list[int]] = {name: [] for name in names.values()}
    for line, content in lines:
        fields = content if storm else content.replace(":", " ", 1)
        word, *held = fields.split() or [content]
        state = _state(path, line, word, states)
        for label in held:
            if label not in names:
                raise file_error(path, line, f"the label {label[:40]!r} is not declared at the top of the file")
            members[names[label]].append(state)
    return flags(path, members, states)


def read_variables(path: Path | str, text: str, states: int) -> dict[str, NDArray]:
    """PRISM's (x,up) and then a line such as 0:(3,true) for each state."""
    lines = _content(text)
    first, header = next(lines, (1, ""))
    names = _in_brackets(header)
    if not all(names) or len(set(names)) < len(names):
        raise file_error(path, first, "must start with the names of the variables, all different, such as (x,y)")
    if len(names) * states > len(text):
        raise file_error(path, None, f"is too short to list the {states:,} states of the chain")
    values = np.full((states, len(names)), np.nan)
    for line, content in lines:
        word, _, rest = content.partition(":")
        state, fields = _state(path, line, word.strip(), states), _in_brackets(rest.strip().lower())
        if len(fields) != len(names):
            raise file_error(path, line, f"is not a state and its {len(names)} values, such as 0:(3,true)")
        if not np.isnan(values[state, 0]):
            raise file_error(path, line, f"state {state} is listed twice")
        values[state] = [_TRUTHS[field] if field in _TRUTHS else number(path, line, field) for field in fields]
    if (unlisted := np.isnan(values[:, 0])).any():
        missing = unlisted.argmax()
        raise file_error(path, None, f"has no line for state {missing}; it may be cut short, or be another chain's")
    return dict(zip(names, values.T.copy(), strict=True))


def _content(text: str) -> Iterator[tuple[int, str]]:
    trimmed = ((line, content.strip()) for line, content in numbered_lines(text))
    return ((line, content) for line, content in trimmed if not content.startswith(("#", "//")))


def _in_brackets(text: str) -> list[str]:
    return [field.strip() for field in text[1:-1].split(",")] if text[:1] + text[-1:] == "()" else [""]


def _state(path: Path | str, line: int, word: str, states: int) -> int:
    if (state := state_number(path, line, word)) >= states:
        raise file_error(path, line, f"there is no state {state} among the chain's {states:,}, numbered from 0")
    return state
