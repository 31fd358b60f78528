"""Logarithm, exponential, sine and cosine in plain arithmetic.

A call to the C library stops a loop from vectorising, and costs more than the random number that it
transforms. These are Taylor series on a reduced range, good to a few units in the last place.
"""

import math
from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic

from raresim_dist.jit import inlined
from raresim_dist.streams.lanes import Array

_LN2_HIGH = float.fromhex("0x1.62e42feep-1")  # few enough bits for a multiple of it to be exact
_LN2_LOW = 1.9082149292705877e-10
_ONE, _ROOT_HALF = (int(np.float64(x).view(np.int64)) for x in (1.0, math.sqrt(0.5)))
_SHIFTER = 2.0**52  # an integer added to it lands in the low bits, where a conversion would not vectorise
_SHIFTER_BITS = int(np.float64(_SHIFTER).view(np.int64))

_ATANH = np.array([2 / (2 * k + 1) for k in range(10)])
_EXPM1 = np.array([1 / math.factorial(k + 1) for k in range(13)])
_SIN = np.array([(-1) ** k / math.factorial(2 * k + 1) for k in range(11)])
_COS = np.array([(-1) ** k / math.factorial(2 * k) for k in range(11)])


def _reinterpret(source: Any, target: Any) -> Any:
    def typer(_: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
            return builder.bitcast(arguments[0], context.get_value_type(target))

        return target(source), generate

    return intrinsic(typer)


_bits, _double = _reinterpret(types.float64, types.int64), _reinterpret(types.int64, types.float64)


@inlined
def _series(coefficients: Array, terms: int, x: float) -> float:
    """Σ coefficients[k] x**k, as two interleaved Horner schemes that the processor overlaps."""
    square, high, low = x * x, coefficients[terms - 1], coefficients[terms - 2]
    for k in range(terms - 3, 0, -2):
        high, low = high * square + coefficients[k], low * square + coefficients[k - 1]
    return high * square + coefficients[0] + low * x if terms % 2 else high * x + low


@inlined
def log(x: float) -> float:
    """ln x for finite x ≥ 2.3e-308. With x = 2**k m and m near 1, it is k ln 2 + 2 atanh((m − 1)/(m + 1))."""
    biased = ((_bits(x) + (_ONE - _ROOT_HALF)) >> 52) & 0x7FF
    m = _double(_bits(x) - (biased << 52) + _ONE)
    k = _double(biased | _SHIFTER_BITS) - (_SHIFTER + 1023)
    s = (m - 1) / (m + 1)
    return k * math.log(2) + s * _series(_ATANH, 10, s * s)


@inlined
def log1p(x: float) -> float:
    """ln(1 + x) for finite x > −1; the second term restores what rounding 1 + x loses."""
    rounded = 1 + x
    return log(rounded) + (x - (rounded - 1)) / rounded


@inlined
def _split_exp(x: float) -> tuple[float, float]:
    """(2**k, f) with exp(x) = 2**k (1 + f). The power is 0 below x = −708.7 and infinite above 709.4."""
    x = -709.0 if x < -709.0 else 710.0 if x > 710.0 else x
    k = np.rint(x * (1 / math.log(2)))
    r = (x - k * _LN2_HIGH) - k * _LN2_LOW
    return _double(_bits(k + (_SHIFTER + 1023)) << 52), r * _series(_EXPM1, 13, r)


@inlined
def exp(x: float) -> float:
    power, fraction = _split_exp(x)
    return power * (1 + fraction)


@inlined
def expm1(x: float) -> float:
    power, fraction = _split_exp(x)
    return fraction if power == 1 else power * (1 + fraction) - 1


@inlined
def on_circle(u: float) -> tuple[float, float]:
    """(cos, sin) of the angle 2π(u − ½), for u in [0, 1], by doubling half of that angle."""
    half = math.pi * (u - 0.5)
    sine, cosine = half * _series(_SIN, 11, half * half), _series(_COS, 11, half * half)
    return (cosine - sine) * (cosine + sine), 2 * sine * cosine
