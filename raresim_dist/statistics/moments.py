"""Central moments up to the fourth that merge, and that neither underflow nor overflow.

Everything is held in units of 2**exponent, chosen so that the largest value is near 1. The variance of weights
around 1e-288 is then an ordinary number, and changing units loses no bit. The update formulas are those of
Pébay, "Formulas for robust, one-pass parallel computation of covariances and arbitrary-order statistical
moments".
"""

import math
from dataclasses import dataclass

import numpy as np

from raresim_dist.jit import kernel
from raresim_dist.streams import Array

LARGEST_KEPT = 64


@kernel
def _scan(values: Array, largest: Array) -> tuple[int, int]:
    """Count the non-zero and the negative values, and keep the greatest magnitudes in descending order."""
    nonzero = negative = 0
    for value in values:
        nonzero += value != 0
        negative += value < 0
    floor = 0.0
    for value in values:
        if not abs(value) <= floor:  # a NaN comes in too, and spoils the moments for the caller to see
            place = largest.size - 1
            while place > 0 and largest[place - 1] < abs(value):
                largest[place] = largest[place - 1]
                place -= 1
            largest[place] = abs(value)
            floor = largest[-1]
    return nonzero, negative


@kernel
def _central(values: Array, unit: float) -> tuple[float, float, float, float]:
    first, offset = values[0] * unit, 0.0  # summing offsets keeps the variance of equal values at exactly 0
    for value in values:
        offset += value * unit - first
    mean, m2, m3, m4 = first + offset / values.size, 0.0, 0.0, 0.0
    for value in values:
        d = value * unit - mean
        m2, m3, m4 = m2 + d * d, m3 + d * d * d, m4 + (d * d) * (d * d)
    return mean, m2, m3, m4


@dataclass(frozen=True)
class Moments:
    """`m2`, `m3` and `m4` are sums of powers of deviations from `mean`; `largest` are the greatest magnitudes."""

    count: int = 0
    exponent: int = 0
    mean: float = 0.0
    m2: float = 0.0
    m3: float = 0.0
    m4: float = 0.0
    nonzero: int = 0
    negative: int = 0
    largest: tuple[float, ...] = ()

    @classmethod
    def of(cls, values: Array, log_scale: float = 0.0) -> "Moments":
        """The moments of values × exp(log_scale)."""
        largest = np.zeros(LARGEST_KEPT)
        nonzero, negative = _scan(values, largest)
        if nonzero == 0:
            return cls(values.size)
        exponent = math.frexp(max(largest[0], 1e-300))[1] + math.floor(log_scale / math.log(2))
        unit = unit_of(log_scale, exponent)
        central = _central(values, unit)
        if not math.isfinite(central[1]):
            raise FloatingPointError("a replication is NaN or infinite")
        return cls(values.size, exponent, *central, nonzero, negative, tuple((largest[:nonzero] * unit).tolist()))

    def in_units(self, exponent: int) -> "Moments":
        """The same moments in units of 2**exponent."""
        if exponent == self.exponent:
            return self
        factor = math.ldexp(1.0, self.exponent - exponent) if self.nonzero else 0.0
        central = self.mean * factor, self.m2 * factor**2, self.m3 * factor**3, self.m4 * factor**4
        largest = tuple([value * factor for value in self.largest])
        return Moments(self.count, exponent, *central, self.nonzero, self.negative, largest)

    def __add__(self, other: "Moments") -> "Moments":
        if not (self.count and other.count):
            return self if self.count else other
        exponent = max((part.exponent for part in (self, other) if part.nonzero), default=0)
        a, b = self.in_units(exponent), other.in_units(exponent)
        count = a.count + b.count
        p, q, d = a.count / count, b.count / count, b.mean - a.mean
        between = count * p * q * d * d
        m3 = a.m3 + b.m3 + between * d * (p - q) + 3 * d * (p * b.m2 - q * a.m2)
        m4 = a.m4 + b.m4 + between * d * d * (p * p - p * q + q * q)
        m4 += 6 * d * d * (p * p * b.m2 + q * q * a.m2) + 4 * d * (p * b.m3 - q * a.m3)
        largest = tuple(sorted(a.largest + b.largest, reverse=True)[:LARGEST_KEPT])
        return Moments(count, exponent, a.mean + q * d, a.m2 + b.m2 + between, m3, m4,
                       a.nonzero + b.nonzero, a.negative + b.negative, largest)  # fmt: skip


def unit_of(log_scale: float, exponent: int) -> float:
    """exp(log_scale) in units of 2**exponent."""
    whole = math.floor(log_scale / math.log(2))
    return math.ldexp(math.exp(log_scale - whole * math.log(2)), whole - exponent)
