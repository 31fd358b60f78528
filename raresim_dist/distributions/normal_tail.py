"""The tail of the standard normal law in loops that vectorise, for sending normals to other laws."""

import math
from typing import Any

from numpy.polynomial import chebyshev
from scipy.special import erfcx

from raresim_dist.jit import inlined, kernel
from raresim_dist.streams.elementary import _series, exp, log
from raresim_dist.streams.lanes import Array

_PIVOT = 5.0  # the z in the middle of the series' range; a judgement, as is its length, which trades time for digits
_TERMS = 24
REACH = 37.5  # of a spline in z; the tail beyond it is too small for a normal double
PIECES_PER_UNIT = 64  # a cubic's error goes as the fourth power of its width, here 6e-8


def _smooth_part(t: Any) -> Any:
    z = _PIVOT * (1 + t) / (1 - t)
    return (z + _PIVOT) * erfcx(z / math.sqrt(2)) / 2


_SMOOTH_PART: Any = chebyshev.cheb2poly(chebyshev.chebinterpolate(_smooth_part, _TERMS - 1))


@inlined
def _scaled_tail(z: float) -> float:
    """P(Z > z) exp(z²/2) for z ≥ 0. Times z + 5, it is a short polynomial in (z − 5)/(z + 5)."""
    inverse = 1 / (z + _PIVOT)
    return _series(_SMOOTH_PART, _TERMS, 1 - 2 * _PIVOT * inverse) * inverse


@kernel
def to_depth(z: Array) -> Array:
    """Overwrite z with −ln P(Z > z): the standard exponential at the same quantile, accurate at both ends."""
    for i in range(z.size):
        scaled, half_square = _scaled_tail(abs(z[i])), z[i] * z[i] / 2
        below = -scaled * exp(-half_square)
        logarithm = log(scaled if z[i] > 0 else 1 + below)
        z[i] = half_square - logarithm if z[i] > 0 else -logarithm - (below - ((1 + below) - 1)) / (1 + below)
    return z


@kernel
def to_uniform(z: Array) -> Array:
    """Overwrite z with P(Z ≤ z)."""
    for i in range(z.size):
        outer = _scaled_tail(abs(z[i])) * exp(-z[i] * z[i] / 2)
        z[i] = 1 - outer if z[i] > 0 else outer
    return z


@kernel
def to_laplace(z: Array) -> Array:
    """Overwrite z with the standard Laplace variate at the same quantile."""
    for i in range(z.size):
        z[i] = math.copysign(z[i] * z[i] / 2 - log(2 * _scaled_tail(abs(z[i]))), z[i])
    return z


@kernel
def exp_of_spline(z: Array, cubics: Array) -> Array:
    """Overwrite z with exp(s(z)). Row j of `cubics` is piece j of s, from −REACH on, with the highest power first."""
    for i in range(z.size):
        place = min(z[i] + REACH, 2 * REACH) if z[i] > -REACH else 0.0
        j = min(int(place * PIECES_PER_UNIT), cubics.shape[0] - 1)
        t = place - j / PIECES_PER_UNIT
        z[i] = ((cubics[j, 0] * t + cubics[j, 1]) * t + cubics[j, 2]) * t + cubics[j, 3]
    for i in range(z.size):
        z[i] = exp(z[i])
    return z
