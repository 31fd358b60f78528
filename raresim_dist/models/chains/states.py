"""A table of states, and the formulas and sets that users write about them."""

import keyword
import numbers
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from raresim_dist.errors import InputError, real, suggest
from raresim_dist.models.expressions import Program
from raresim_dist.streams import Array

Mask: TypeAlias = NDArray[np.bool_]
Indices: TypeAlias = NDArray[np.integer]

NUMBER = "state"  # the variable that holds the row number, in a chain from a matrix or a file
_BLOCK = 2**15


@dataclass(frozen=True, eq=False)
class States:
    """One column for each variable or label. `rows` are the states' places in the chain as the user gave it."""

    columns: Mapping[str, NDArray[Any]]
    rows: Indices

    def __len__(self) -> int:
        return len(self.rows)

    def take(self, chosen: Indices) -> "States":
        return States({name: column[chosen] for name, column in self.columns.items()}, self.rows[chosen])

    def blocks(self) -> Iterator[tuple[slice, Array]]:
        """The states as points for a `Program`, a block at a time."""
        for start in range(0, len(self), _BLOCK):
            part = slice(start, start + _BLOCK)
            yield part, np.stack([column[part] for column in self.columns.values()], axis=1, dtype=float)

    def shown(self, state: int | np.integer) -> str:
        """One state, for a message. Labels are left out."""
        return shown({name: column[state] for name, column in self.columns.items() if column.dtype != bool})


def shown(point: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={float(value):.15g}" for name, value in point.items())


def variable_name(key: str, name: Any) -> str:
    if not isinstance(name, str) or not name.isidentifier() or keyword.iskeyword(name):
        raise InputError(key, f"{name!r} cannot be used in an expression; choose a name such as n or queue1")
    return name


class Formula:
    """A number for each state: an expression, a Python function, or a list with an entry for each of `size` states."""

    def __init__(self, key: str, source: Any, variables: Sequence[str], size: int | None) -> None:
        self.key, self.source = key, source
        self._how: Program | Array
        if isinstance(source, list | tuple | np.ndarray):
            self._how = _listed(key, source, size)
        else:
            self._how = Program({key: source}, dict.fromkeys(variables))

    def identity(self) -> Any:
        return self._how

    def __call__(self, states: States) -> Array:
        if isinstance(self._how, np.ndarray):
            values = self._how[states.rows]
        else:
            values = np.concatenate([self._how.tabulate(points)[:, 0] for _, points in states.blocks()])
        for state in np.flatnonzero(np.isnan(values))[:1]:
            raise InputError(self.key, f"is not a number in the state {states.shown(state)}")
        return values


def set_formula(key: str, source: Any, variables: Sequence[str], states: States | None) -> Formula:
    """A set may also be given as the values of some variables, or by the numbers of its states."""
    size = None if states is None else len(states)
    if isinstance(source, Mapping) and source:
        for name in source:
            if name not in variables:
                raise InputError(f"{key}.{name}", f"there is no such variable; {suggest(name, variables)}")
        values = {name: float(value) if isinstance(value, bool) else value for name, value in source.items()}
        source = " and ".join(f"{name} == {real(f'{key}.{name}', value)!r}" for name, value in values.items())
    elif isinstance(source, numbers.Real | list | tuple | set | range | np.ndarray) and not isinstance(source, bool):
        members = np.atleast_1d(sorted(source, key=str) if isinstance(source, set) else np.array(source, object))
        if not (members.size and all(isinstance(member, bool | np.bool_) for member in members.flat)):
            source = _numbered(key, [real(key, member) for member in members], variables, states)
    return Formula(key, source, variables, size)


def _numbered(key: str, members: list[float], variables: Sequence[str], states: States | None) -> Mask:
    if states is None or (NUMBER not in variables and len(variables) > 1):
        raise InputError(key, f"this chain's states have no numbers; write a condition, as in {variables[0]} >= 3")
    column = states.columns[NUMBER if NUMBER in variables else variables[0]]
    for stranger in np.setdiff1d(members, column)[:1]:
        raise InputError(key, f"there is no state {stranger:g}; they run from {column.min()} to {column.max()}")
    return np.isin(column, members)


def _listed(key: str, source: Any, size: int | None) -> Array:
    if size is None:
        raise InputError(key, "cannot be a list, since this chain's states are not listed; write an expression")
    try:
        values = np.array(source, float)
    except (TypeError, ValueError):
        raise InputError(key, "must be an expression, a Python function or a list of numbers") from None
    if values.shape != (size,):
        raise InputError(key, f"has {values.size} entries, and needs one for each of the {size} states")
    return values
