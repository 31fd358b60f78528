"""NumPy's variates as increasing functions of standard normals, so that a small move changes a draw only a little.

Each function in `QUANTILES` takes the normals, and then the arguments of the `Generator` method of its name, which
NumPy has checked. Either tail is computed from its own side, so neither is rounded away.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike
from scipy import special
from scipy.special import cython_special

from raresim_dist.streams import Array

_MOST_INTEGERS = 2**32  # in a range; a double then gives each its share to within 1e-6
_LARGEST_COUNT = 2.0**62
QUANTILES: dict[str, Callable[..., Any]] = {}


def _quantile(function: Callable[..., Any]) -> Callable[..., Any]:
    QUANTILES[function.__name__] = function
    return function


def _unit_exponential(z: Array) -> Array:
    return -special.log_ndtr(-z)


def _unit_gamma(z: Array, shape: ArrayLike) -> Array:
    tail = special.ndtr(-abs(z))
    if np.ndim(z) == 0:
        found = special.gammainccinv(shape, tail) if z > 0 else special.gammaincinv(shape, tail)
    else:
        found = np.where(z > 0, special.gammainccinv(shape, tail), special.gammaincinv(shape, tail))
    return np.where(np.equal(shape, 0), 0.0, found)


@_quantile
def random(z: Array, size: Any = None, dtype: DTypeLike = np.float64, out: Any = None) -> Array:
    return np.minimum(special.ndtr(z), 1 - float(np.finfo(np.dtype(dtype).name).epsneg))


@_quantile
def uniform(z: Array, low: Any = 0.0, high: Any = 1.0, size: Any = None) -> Array:
    return low + np.subtract(high, low, dtype=float) * random(z)


@_quantile
def standard_normal(z: Array, size: Any = None, dtype: Any = None, out: Any = None) -> Array:
    return z


@_quantile
def normal(z: Array, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Array:
    return loc + scale * z


@_quantile
def lognormal(z: Array, mean: Any = 0.0, sigma: Any = 1.0, size: Any = None) -> Array:
    return np.exp(mean + sigma * z)


@_quantile
def standard_exponential(z: Array, size: Any = None, dtype: Any = None, method: Any = None, out: Any = None) -> Array:
    return _unit_exponential(z)


@_quantile
def exponential(z: Array, scale: Any = 1.0, size: Any = None) -> Array:
    return scale * _unit_exponential(z)


@_quantile
def standard_gamma(z: Array, shape: Any, size: Any = None, dtype: Any = None, out: Any = None) -> Array:
    return _unit_gamma(z, shape)


@_quantile
def gamma(z: Array, shape: Any, scale: Any = 1.0, size: Any = None) -> Array:
    return scale * _unit_gamma(z, shape)


@_quantile
def chisquare(z: Array, df: Any, size: Any = None) -> Array:
    return 2 * _unit_gamma(z, df / 2)


@_quantile
def beta(z: Array, a: Any, b: Any, size: Any = None) -> Array:
    tail = special.ndtr(-abs(z))
    return np.where(z > 0, special.betainccinv(a, b, tail), special.betaincinv(a, b, tail))


@_quantile
def weibull(z: Array, a: Any, size: Any = None) -> Array:
    return np.where(np.equal(a, 0), 0.0, _unit_exponential(z) ** np.divide(1.0, a))


@_quantile
def pareto(z: Array, a: Any, size: Any = None) -> Array:
    return np.expm1(_unit_exponential(z) / a)


@_quantile
def power(z: Array, a: Any, size: Any = None) -> Array:
    return np.exp(special.log_ndtr(z) / a)


@_quantile
def rayleigh(z: Array, scale: Any = 1.0, size: Any = None) -> Array:
    return scale * np.sqrt(2 * _unit_exponential(z))


@_quantile
def gumbel(z: Array, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Array:
    return loc - scale * np.log(_unit_exponential(-z))


@_quantile
def laplace(z: Array, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Array:
    return loc + scale * np.sign(z) * (_unit_exponential(abs(z)) - math.log(2))


@_quantile
def logistic(z: Array, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Array:
    return loc + scale * (_unit_exponential(z) - _unit_exponential(-z))


@_quantile
def standard_cauchy(z: Array, size: Any = None) -> Array:
    return np.sign(z) / np.tan(math.pi * special.ndtr(-abs(z)))


@_quantile
def standard_t(z: Array, df: Any, size: Any = None) -> Array:
    return -np.sign(z) * special.stdtrit(df, special.ndtr(-abs(z)))


@_quantile
def triangular(z: Array, left: Any, mode: Any, right: Any, size: Any = None) -> Array:
    width = np.subtract(right, left, dtype=float)
    rising = left + np.sqrt(special.ndtr(z) * width * (mode - left))
    return np.where(rising < mode, rising, right - np.sqrt(special.ndtr(-z) * width * (right - mode)))


@_quantile
def geometric(z: Array, p: Any, size: Any = None) -> Array:
    return np.clip(np.ceil(_unit_exponential(z) / -np.log1p(-np.asarray(p, float))), 1, _LARGEST_COUNT)


@_quantile
def poisson(z: Array, lam: Any = 1.0, size: Any = None) -> Any:
    return np.frompyfunc(_poisson, 2, 1)(z, lam)


@_quantile
def binomial(z: Array, n: Any, p: Any, size: Any = None) -> Any:
    return np.frompyfunc(_binomial, 3, 1)(z, n, p)


@_quantile
def multinomial(z: Array, n: Any, pvals: Any, size: Any = None) -> Any:
    """Each count is binomial, given those before it. The last takes what is left."""
    counts, left, rest = np.zeros(z.shape, np.int64), n, 1.0
    for place in range(z.shape[-1] - 1):
        chance = pvals[..., place].astype(float)
        counts[..., place] = binomial(z[..., place], left, np.where(chance < rest, chance / rest, 1.0))
        left, rest = left - counts[..., place], rest - chance
    counts[..., -1] = left
    return counts


def integers(z: Array, low: Any, high: Any = None, size: Any = None, dtype: Any = None, endpoint: bool = False) -> Any:
    """Only for what `is_short_range` allows."""
    low, high = (np.asarray(end).astype(np.int64) for end in ((0, low) if high is None else (low, high)))
    count = high - low + bool(endpoint)
    return low + np.minimum((special.ndtr(z) * count).astype(np.int64), count - 1)


def is_short_range(low: Any, high: Any = None, size: Any = None, dtype: Any = None, endpoint: bool = False) -> bool:
    return all(end is None or np.all(np.abs(np.asarray(end, float)) <= _MOST_INTEGERS) for end in (low, high))


def _poisson(z: float, mean: float) -> int:
    if mean == 0:
        return 0
    guess = mean + math.sqrt(mean) * z + (z * z - 1) / 6
    below, above, mean = cython_special.pdtr, cython_special.pdtrc, float(mean)
    return _searched(z, guess, math.inf, lambda k: below(float(k), mean), lambda k: above(float(k), mean))


def _binomial(z: float, n: int, p: float) -> int:
    n, p, area = int(n), float(p), cython_special.betainc
    if p in (0, 1):
        return n if p else 0
    guess = n * p + math.sqrt(n * p * (1 - p)) * z + (1 - 2 * p) * (z * z - 1) / 6
    return _searched(
        z, guess, n, lambda k: area(float(n - k), k + 1.0, 1 - p), lambda k: area(k + 1.0, float(n - k), p)
    )


def _searched(z: float, guess: float, most: float, cdf: Callable[[int], float], tail: Callable[[int], float]) -> int:
    """The least count whose `cdf` is at least Φ(z), from the `guess` of Cornish and Fisher."""
    chance = math.erfc(abs(z) / math.sqrt(2)) / 2

    def is_enough(count: int) -> bool:
        return count >= most or (tail(count) <= chance if z > 0 else cdf(count) >= chance)

    count = round(min(max(guess, 0), most))
    while not is_enough(count):
        count += 1
    while count > 0 and is_enough(count - 1):
        count -= 1
    return count
