"""The variables of a design. A point is their values side by side."""

import keyword
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from raresim_dist.errors import InputError, boolean, error_prefix, real, suggest, whole_number
from raresim_dist.streams import Array

_MOST = 10**4  # values in a variable; a judgement, far above what these methods can search
_KEYS = ("low", "high", "integer", "size", "permutation")
_EXAMPLE = "{x: {low: 0, high: 1}, n: {low: 1, high: 9, integer: true, size: 3}, order: {permutation: 8}}"


@dataclass(frozen=True)
class Variable:
    low: float
    high: float
    size: int | None = None
    is_integer: bool = False
    is_permutation: bool = False

    def written(self) -> dict[str, Any]:
        if self.is_permutation:
            return {"permutation": self.size}
        return {"low": self.low, "high": self.high, "integer": self.is_integer, "size": self.size}


class Space:
    """`low`, `high` and `is_real` have an entry for each value, and `orders` a slice for each permutation."""

    def __init__(self, over: Any) -> None:
        if not isinstance(over, Mapping) or not over:
            raise InputError("over", f"must name each variable and give its range, as in {_EXAMPLE}, not {over!r:.80}")
        self.variables = {name: _variable(name, spec) for name, spec in over.items()}
        sizes = [one.size or 1 for one in self.variables.values()]
        ends = np.cumsum(sizes).tolist()
        self.places = {name: slice(end - size, end) for name, size, end in zip(over, sizes, ends, strict=True)}
        self.width = ends[-1]
        self.low = np.repeat([one.low for one in self.variables.values()], sizes)
        self.high = np.repeat([one.high for one in self.variables.values()], sizes)
        self.is_real = np.repeat([not one.is_integer for one in self.variables.values()], sizes)
        self.orders = [self.places[name] for name, one in self.variables.items() if one.is_permutation]

    def from_units(self, units: Array) -> Array:
        """The points for rows of numbers in [0, 1]. Uniform ones give uniform points."""
        span = self.high - self.low
        whole = np.minimum(np.floor(units * (span + 1)), span)
        points = np.minimum(self.low + np.where(self.is_real, units * span, whole), self.high)
        for at in self.orders:
            points[:, at] = np.argsort(units[:, at], axis=1, kind="stable")
        return points

    def to_units(self, points: Array) -> Array:
        span = self.high - self.low
        units = np.where(self.is_real, (points - self.low) / span, (points - self.low + 0.5) / (span + 1))
        for at in self.orders:
            units[:, at] = (np.argsort(points[:, at], axis=1) + 0.5) / (at.stop - at.start)
        return units

    def named(self, point: Array) -> dict[str, Any]:
        """As plain data: a number for each variable, or a list for a vector."""
        found = {}
        for name, one in self.variables.items():
            values = point[self.places[name]].astype(int if one.is_integer else float).tolist()
            found[name] = values if one.size else values[0]
        return found


def _variable(name: Any, spec: Any) -> Variable:
    with error_prefix(f"over.{name}"):
        if not isinstance(name, str) or not name.isidentifier() or keyword.iskeyword(name):
            raise InputError("", "a variable needs a name that a formula can use")
        if not isinstance(spec, Mapping):
            raise InputError("", f"must give a range, as in {_EXAMPLE}, not {spec!r:.80}")
        for key in spec:
            if key not in _KEYS:
                raise InputError(str(key), f"a variable has no such key; {suggest(key, _KEYS)}")
        if "permutation" in spec:
            if len(spec) > 1:
                raise InputError("permutation", "is one of 0 to n − 1, and takes no other key")
            size = whole_number("permutation", spec["permutation"], least=2, most=_MOST)
            return Variable(0.0, size - 1.0, size, is_integer=True, is_permutation=True)
        for key in ("low", "high"):
            if key not in spec:
                raise InputError(key, "is missing; a search needs both ends of each range")
        low, is_integer = real("low", spec["low"]), boolean("integer", spec.get("integer", False))
        high = real("high", spec["high"], above=low)
        if is_integer and (low % 1 or high % 1):
            raise InputError("low" if low % 1 else "high", "must be a whole number, since the variable is an integer")
        count = None if spec.get("size") is None else whole_number("size", spec["size"], most=_MOST)
        return Variable(low, high, count, is_integer)
