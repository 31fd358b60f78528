"""The numbers that tell how near a state is to the event: the question's sets, and the margins of each way into it."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from raresim_dist.errors import InputError
from raresim_dist.models.chains.absorption import Passage
from raresim_dist.models.chains.states import shown
from raresim_dist.models.chains.ways import Way, ways_into
from raresim_dist.streams import Array

TARGET, AVOID, RUNNING, FINAL, HINT = range(5)  # the first columns
MOST_DIFFERENCES = 4  # that are features side by side; with more, their margins are added up. A judgement
_KEYS = ("running", "final", "importance")


class Feature(NamedTuple):
    """A column, rounded down to a multiple of `width`."""

    column: int
    width: float


@dataclass(frozen=True)
class WayColumns:
    """Those of one way: whether it holds, its margin, and the difference of its first comparisons."""

    title: str
    holds: int
    margin: int
    differences: tuple[int, ...]
    variables: tuple[str, ...]


class Features:
    """The columns are the outputs of `program`, and after them the variables.

    The `goal` is the column that is rarely other than 0: TARGET for a probability, else RUNNING or FINAL.
    """

    def __init__(self, model: Passage) -> None:
        rule, self.names = model.path_rule, model.system.names
        self._keys = (rule.target, rule.avoid, *_KEYS)
        self.goal = TARGET if model.is_probability else RUNNING if model.source("running") else FINAL
        sources = {key or str(place): model.source(key) for place, key in enumerate(self._keys)}
        if model.is_probability:
            sources["final"] = sources["final"] or 1  # what arriving gains
        self.has_hint, goal = bool(sources["importance"]), self._keys[self.goal]
        places: dict[str, int] = {}

        def column(text: str) -> int:
            return places.setdefault(text, len(sources) + len(places))

        ways = ways_of(model, goal)
        self.is_merged = any(way.is_merged for way in ways)
        self.ways = [
            WayColumns(
                way.condition,
                column(way.condition) if len(ways) > 1 else self.goal,
                column(way.margin),
                tuple(column(one.difference) for one in way.comparisons[: MOST_DIFFERENCES + 1]),
                tuple(model.variables_of(way.condition)),
            )
            for way in ways
        ] or [WayColumns(str(goal), self.goal, self.goal, (), tuple(model.variables_of(model.source(goal))))]
        self.program = model.program_of(sources | {f"{goal} ({place})": text for text, place in places.items()})
        self.start = model.start_point()
        self.at_start = np.nan_to_num(
            np.append(self.program.tabulate(self.start[None])[0], self.start), posinf=0, neginf=0
        )
        transitions = model.system.compiled_transitions()
        self.lowest = transitions.bounds[0] if transitions else np.full(len(self.start), -math.inf)
        self.is_timed = model.system.continuous and rule.steps is None
        self.after, self.horizon = float(rule.after), float(rule.horizon)
        self.discount = rule.discount

    def of_variable(self, name: str) -> int:
        return self.program.outputs + self.names.index(name)

    def binned(self, column: int, bins: int) -> Feature:
        """With so many bins from its value at the start to 0."""
        return Feature(column, (abs(self.at_start[column]) or 1.0) / bins)

    def fault(self, point: Array) -> InputError:
        """Of a state in which one of the question's own formulas is not a number."""
        values = self.program.or_nan(point[None])[0, :HINT]
        key = next(key for key, value in zip(self._keys, values, strict=False) if math.isnan(value))
        return InputError(str(key), f"is not a number in the state {shown(self.names, point)}")


def ways_of(model: Passage, key: str | None) -> list[Way]:
    """Into the set that the argument `key` gives; none if that is no expression."""
    source = model.source(key)
    return ways_into(source) if isinstance(source, str) else []
