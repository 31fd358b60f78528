"""Storm's DRN format: a header of @sections, and then each state with its labels and transitions.

Rewards are passed over. State variables come from the comments that Storm writes for them, such as //[x=1 & !up].
Some versions leave the field of a true Boolean empty, so a variable is known by its place among the fields.
"""

import re
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from raresim_dist.formats.chains.listing import (
    RATES,
    Listing,
    Transitions,
    check_size,
    flags,
    nondeterministic,
    number,
    state_number,
)
from raresim_dist.formats.chains.prism import declared_kind
from raresim_dist.formats.notes import counted
from raresim_dist.formats.text import file_error, numbered_lines
from raresim_dist.streams import Array

_STATE = re.compile(r"state\s+(\S+)\s*(?:!(\S+))?\s*(?:\[[^\]]*\])?(.*)")
_LABEL = re.compile(r'"([^"]*)"|(\S+)')
_VALUATION = re.compile(r"(!?)([^\W\d]\w*)(?:\s*=\s*(-?\d{1,15}|true|false))?")
_TRUTHS = {"true": "1", "false": "0"}
_ROUNDING = 1e-4  # of an exit rate; a judgement: above the rounding of six digits, and below a missing line

Lines = Iterator[tuple[int, str]]


@dataclass
class _States:
    """What the lines about states have said so far."""

    lines: list[int] = field(default_factory=list)
    exit_rates: list[float] = field(default_factory=list)
    members: dict[str, list[int]] = field(default_factory=lambda: defaultdict(list))
    values: dict[int, list[float]] = field(default_factory=lambda: defaultdict(list))
    names: dict[int, set[str]] = field(default_factory=lambda: defaultdict(set))
    """Both by the place of a variable."""

    def add(self, path: Path | str, line: int, content: str) -> None:
        state, match = len(self.lines), _STATE.fullmatch(content)
        if not match or match[1] != str(state):
            raise file_error(path, line, f"state {state} should come here; states are listed in order, from 0")
        self.lines.append(line)
        self.exit_rates.append(number(path, line, match[2]) if match[2] else np.nan)
        labels, _, comment = match[3].partition("//")
        for quoted, bare in _LABEL.findall(labels):
            self.members[quoted or bare].append(state)
        self.note(comment.strip())

    def note(self, comment: str) -> None:
        for place, part in enumerate(comment[1:-1].split("&") if comment.startswith("[") else ()):
            if len(self.values[place]) != len(self.lines) - 1:
                continue
            if match := _VALUATION.fullmatch(part.strip()):
                self.names[place].add(match[2])
                self.values[place].append(float(_TRUTHS.get(match[3], match[3]) or not match[1]))
            elif not part.strip():
                self.values[place].append(1.0)

    def variables(self) -> dict[str, Array]:
        """Those that have one name, and a value in every state. A Boolean that is never false has no name."""
        return {
            min(self.names[place]): np.array(values)
            for place, values in self.values.items()
            if len(values) == len(self.lines) and len(self.names[place]) == 1
        }


def read_drn(path: Path | str, text: str) -> Listing:
    lines = ((line, content.strip()) for line, content in numbered_lines(text))
    sections = _header(path, lines)
    kind = declared_kind(path, *sections["type"][0])
    if sections["parameters"]:
        line, names = sections["parameters"][0]
        raise file_error(path, line, f"has the parameters {names[:60]}; give them values, and export it again")
    count = state_number(path, *sections["nr_states"][0])
    check_size(path, count)
    placeholders = dict(content.replace(" ", "").partition(":")[::2] for _, content in sections["placeholders"])
    states, transitions = _body(path, lines, placeholders)
    if len(states.lines) != count:
        problem = f"declares {count:,} states, but {len(states.lines):,} follow; the file may be cut short"
        raise file_error(path, sections["nr_states"][0][0], problem)
    entries, places = transitions.entries(count)
    sums = entries.tocsr().sum(axis=1)
    expected = np.array(states.exit_rates) if kind == RATES else np.where(sums > 0, np.nan, 1.0)
    if (is_off := abs(sums - expected) > _ROUNDING * expected).any():
        state = is_off.argmax()
        problem = f"the transitions of state {state} sum to {sums[state]:.10g}, not {expected[state]:.10g}"
        raise file_error(path, states.lines[state], f"{problem}; the file may be cut short or edited")
    variables, notes = states.variables(), [f"skipped the rewards {names}" for _, names in sections["reward_models"]]
    if unread := len(states.values) - len(variables):
        notes.append(f"skipped {counted(unread, 'variable')} with no name, or with no whole value in some state")
    labels = flags(path, states.members, count)
    return Listing(path, entries, places, kind, labels=labels, variables=variables, notes=tuple(notes))


def _header(path: Path | str, lines: Lines) -> dict[str, list[tuple[int, str]]]:
    """The lines of each section before @model."""
    sections: dict[str, list[tuple[int, str]]] = defaultdict(list)
    name = ""
    for line, content in lines:
        if start := re.match(r"@(\w+)\s*:?\s*", content):
            name, content = start[1].lower(), content[start.end() :]
        if name == "model":
            break
        if content and not content.startswith("//"):
            sections[name].append((line, content))
    if name != "model" or not (sections["type"] and sections["nr_states"]):
        raise file_error(path, None, "needs the sections @type, @nr_states and @model, in that order")
    return sections


def _body(path: Path | str, lines: Lines, placeholders: dict[str, str]) -> tuple[_States, Transitions]:
    states, transitions, actions = _States(), Transitions(path), 0
    for line, content in lines:
        if content.startswith("//"):
            states.note(content[2:].strip())
        elif content.startswith("state"):
            states.add(path, line, content)
            actions = 0
        elif content.startswith("action"):
            if (actions := actions + 1) > 1:
                raise nondeterministic(path, line, "a state with two actions")
        elif ":" in content and states.lines:
            target, _, value = content.partition(":")
            transitions.add(
                line, len(states.lines) - 1, target.strip(), placeholders.get(value := value.strip(), value)
            )
        else:
            raise file_error(path, line, f"{content[:40]!r} is not a state, an action or `target : value`")
    return states, transitions
