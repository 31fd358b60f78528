"""All that is kept of any number of replications. Tallies add, and are stored as plain data."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from raresim_dist.statistics.moments import Moments, unit_of
from raresim_dist.statistics.sample import Sample
from raresim_dist.streams import Array

Sums = Mapping[str, Array]


@dataclass(frozen=True)
class Tally:
    """`cross` is the sum of products of the deviations of `values` and `denominators`, each in its own units."""

    values: Moments = field(default_factory=Moments)
    denominators: Moments | None = None
    cross: float = 0.0
    work: float = 0.0
    seconds: float = 0.0
    truncated: int = 0
    counts: Sums = field(default_factory=dict)
    shares: Sums = field(default_factory=dict)  # in the units of `values`

    @property
    def samples(self) -> int:
        return self.values.count

    @classmethod
    def of(cls, sample: Sample) -> "Tally":
        above = np.ascontiguousarray(sample.values, float)
        values, denominators, cross = Moments.of(above, sample.log_scale), None, 0.0
        unit = unit_of(sample.log_scale, values.exponent) if values.nonzero else 0.0
        if sample.denominators is not None:
            below = np.ascontiguousarray(sample.denominators, float)
            denominators = Moments.of(below, sample.denominator_log_scale)
            if values.nonzero and denominators.nonzero:
                deviations = below * unit_of(sample.denominator_log_scale, denominators.exponent) - denominators.mean
                cross = float(np.sum((above * unit - values.mean) * deviations))
        counts, shares = _combine(sample.counts, 1.0, {}, 0.0), _combine(sample.shares, unit, {}, 0.0)
        return cls(values, denominators, cross, float(sample.work), 0.0, int(sample.truncated), counts, shares)

    def __add__(self, other: "Tally") -> "Tally":
        values, denominators, cross = self.values + other.values, self.denominators or other.denominators, 0.0
        mine, theirs = _conversion(self.values, values), _conversion(other.values, values)
        if self.denominators and other.denominators:
            denominators = self.denominators + other.denominators
            a, b = _conversion(self.denominators, denominators), _conversion(other.denominators, denominators)
            gap = other.values.mean * theirs - self.values.mean * mine
            gap *= other.denominators.mean * b - self.denominators.mean * a
            cross = self.cross * mine * a + other.cross * theirs * b + gap * self.samples * other.samples / values.count
        elif denominators:
            cross = self.cross + other.cross  # one of the two is empty
        return Tally(
            values,
            denominators,
            cross,
            self.work + other.work,
            self.seconds + other.seconds,
            self.truncated + other.truncated,
            _combine(self.counts, 1.0, other.counts, 1.0),
            _combine(self.shares, mine, other.shares, theirs),
        )

    def to_data(self) -> dict[str, Any]:
        sums = {name: {key: sum_.tolist() for key, sum_ in getattr(self, name).items()} for name in _SUMS}
        denominators = self.denominators and vars(self.denominators)
        return {**vars(self), "values": vars(self.values), "denominators": denominators, **sums}

    @classmethod
    def from_data(cls, data: Mapping[str, Any]) -> "Tally":
        fields = {**data, **{name: _combine(data[name], 1.0, {}, 0.0) for name in _SUMS}}
        for name in ("values", "denominators"):
            fields[name] = data[name] and Moments(**{**data[name], "largest": tuple(data[name]["largest"])})
        return cls(**fields)


_SUMS = ("counts", "shares")


def _conversion(part: Moments, whole: Moments) -> float:
    return math.ldexp(1.0, part.exponent - whole.exponent) if part.nonzero else 0.0


def _combine(first: Mapping[str, Any], a: float, second: Mapping[str, Any], b: float) -> Sums:
    """a × first + b × second, key by key."""
    return {
        key: np.asarray(a * np.asarray(first.get(key, 0.0), float) + b * np.asarray(second.get(key, 0.0), float))
        for key in {**first, **second}
    }
