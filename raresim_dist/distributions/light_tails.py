"""Families with light tails. Nearly all of their exponential tilts have closed forms."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.stats
from scipy import special
from scipy.interpolate import CubicSpline

from raresim_dist.distributions.continuous import Continuous
from raresim_dist.distributions.distribution import Affine, Distribution, Sampler
from raresim_dist.distributions.normal_tail import (
    PIECES_PER_UNIT,
    REACH,
    exp_of_spline,
    to_depth,
    to_laplace,
    to_uniform,
)
from raresim_dist.distributions.two_sided import TwoSided
from raresim_dist.jit import kernel
from raresim_dist.streams.elementary import exp, log1p
from raresim_dist.streams.lanes import Array
from raresim_dist.streams.rng import Rng
from raresim_dist.streams.variates import fill_gamma


class Normal(Distribution):
    seconds = 4e-9

    def _mean(self) -> float:
        return 0.0

    def _sample(self, rng: Rng, n: int) -> Array:
        return rng.standard_normal(n)

    def _sf(self, x: Array) -> Array:
        return special.ndtr(-x)

    def _logsf(self, x: Array) -> Array:
        return special.log_ndtr(-x)

    def _upper_quantile(self, depth: Array) -> Array:
        return -special.ndtri_exp(-depth)

    def _lower_quantile(self, depth: Array) -> Array:
        return special.ndtri_exp(-depth)

    def _from_normal(self, z: Array) -> Array:
        return z

    def _cumulant(self, theta: float) -> float:
        return theta * theta / 2

    def _tilted_mean(self, theta: float) -> float:
        return theta

    def tilted(self, theta: float) -> Sampler:
        return Normal(self.family, {}, self.loc + theta * self.scale**2, self.scale)


@functools.lru_cache(maxsize=256)
def _log_gamma_quantiles(shape: float) -> Array:
    """A cubic spline of the logarithm of the quantile, against the normal quantile."""
    z = np.linspace(-REACH, REACH, round(2 * REACH * PIECES_PER_UNIT) + 1)
    lower, upper = special.ndtr(z[z <= 0]), special.ndtr(-z[z > 0])
    x = np.concatenate([special.gammaincinv(shape, lower), special.gammainccinv(shape, upper)])
    near_zero = (special.log_ndtr(z) + special.gammaln(shape + 1)) / shape  # there the cdf is x**shape / shape!
    return np.ascontiguousarray(CubicSpline(z, np.log(x, out=near_zero, where=near_zero > -40)).c.T)


class Gamma(Distribution):
    shape_names = ("a",)
    seconds = 1.2e-8

    def _mean(self) -> float:
        return self.shapes.get("a", 1.0)

    def _sample(self, rng: Rng, n: int) -> Array:
        out = np.empty(n)
        fill_gamma(rng.state, out, self.shapes["a"])
        return out

    def _sf(self, x: Array) -> Array:
        return special.gammaincc(self.shapes["a"], np.maximum(x, 0))

    def _from_normal(self, z: Array) -> Array:
        return exp_of_spline(z, _log_gamma_quantiles(self.shapes["a"]))

    def _cumulant(self, theta: float) -> float:
        return -self._mean() * math.log1p(-theta) if theta < 1 else math.inf

    def _tilted_mean(self, theta: float) -> float:
        return self._mean() / (1 - theta)

    def tilted(self, theta: float) -> Sampler:
        return type(self)(self.family, self.shapes, self.loc, self.scale / (1 - theta * self.scale))


class NarrowGamma(Continuous, Gamma):
    """SciPy cuts its series for the lower tail short at such shapes: by 3% at 1e7, five deviations out."""

    LEAST_SHAPE = 1e6

    _sf, _from_normal = Distribution._sf, Distribution._from_normal


@kernel
def _exponential_tail(x: Array) -> Array:
    for i in range(x.size):
        x[i] = 1.0 if x[i] < 0 else exp(-x[i])
    return x


class Exponential(Gamma):
    shape_names = ()  # type: ignore[assignment]
    seconds = 4e-9

    @property
    def memoryless_above(self) -> tuple[float, float]:
        return self.loc, self.scale

    def _sample(self, rng: Rng, n: int) -> Array:
        return rng.standard_exponential(n)

    def _sf(self, x: Array) -> Array:
        return _exponential_tail(x)

    def _logsf(self, x: Array) -> Array:
        return -np.maximum(x, 0)

    def _upper_quantile(self, depth: Array) -> Array:
        return depth

    def _from_normal(self, z: Array) -> Array:
        return to_depth(z)


@kernel
def _truncated_exponential(depths: Array, rate: float) -> Array:
    """Turn exponentials into variates with density proportional to exp(−rate × x) on (0, 1)."""
    mass = -math.expm1(-rate)
    for i in range(depths.size):
        # Beyond a rate of 700 the truncation is lost in rounding.
        depths[i] = depths[i] / rate if rate > 700 else log1p(exp(rate - depths[i]) * mass) / rate
    return depths


@dataclass(frozen=True)
class _Decaying:
    rate: float

    def sample(self, rng: Rng, n: int) -> Array:
        depths = _truncated_exponential(rng.standard_exponential(n), self.rate)
        return depths if self.rate > 700 else 1 - depths


class Uniform(Distribution):
    seconds = 6e-9

    def _mean(self) -> float:
        return 0.5

    def _sample(self, rng: Rng, n: int) -> Array:
        return _exponential_tail(rng.standard_exponential(n))  # unlike a raw output, it is fine at both ends

    def _sf(self, x: Array) -> Array:
        return np.clip(1 - x, 0, 1)

    def _from_normal(self, z: Array) -> Array:
        return to_uniform(z)

    def _cumulant(self, theta: float) -> float:
        if abs(theta) < 1e-3:
            return theta / 2 + theta**2 / 24 - theta**4 / 2880
        return max(theta, 0) + math.log(-math.expm1(-abs(theta)) / abs(theta))

    def _tilted_mean(self, theta: float) -> float:
        if abs(theta) < 1e-3:
            return 0.5 + theta / 12 - theta**3 / 720
        return 0.5 + 0.5 / math.tanh(theta / 2) - 1 / theta

    def _tilted(self, theta: float) -> Sampler:
        return _Decaying(-theta) if theta < 0 else Affine(_Decaying(theta), 1.0, -1.0)


class Laplace(Distribution):
    seconds = 8e-9

    @property
    def memoryless_above(self) -> tuple[float, float]:
        return self.loc, self.scale

    def _mean(self) -> float:
        return 0.0

    def _sample(self, rng: Rng, n: int) -> Array:
        return TwoSided(1.0, 1.0).sample(rng, n)

    def _sf(self, x: Array) -> Array:
        outer = _exponential_tail(np.abs(x)) / 2
        return np.where(x > 0, outer, 1 - outer)

    def _logsf(self, x: Array) -> Array:
        return np.where(x > 0, -x - math.log(2), np.log1p(-np.exp(-np.abs(x)) / 2))

    def _from_normal(self, z: Array) -> Array:
        return to_laplace(z)

    def _cumulant(self, theta: float) -> float:
        return -math.log1p(-theta) - math.log1p(theta) if abs(theta) < 1 else math.inf

    def _tilted_mean(self, theta: float) -> float:
        return 2 * theta / (1 - theta * theta)

    def _tilted(self, theta: float) -> Sampler:
        return TwoSided(1 / (1 - theta), 1 / (1 + theta))


class Gumbel(Distribution):
    """Minus the logarithm of an exponential. Its tails and tilts are SciPy's and numerical."""

    @property
    def seconds_per_quantile(self) -> float:
        return 1e-8

    def _from_normal(self, z: Array) -> Array:
        far, near = z > 9, -np.log(to_depth(-np.minimum(z, 9)))  # from there on, the tail is an exponential's
        return np.where(far, to_depth(z), near)


class InverseGaussian(Continuous):
    shape_names = ("mu",)

    @property
    def seconds_per_quantile(self) -> float:
        return super().seconds_per_quantile if self._table else 5e-6

    def _root(self, theta: float) -> float:
        return math.sqrt(max(1 - 2 * self.shapes["mu"] ** 2 * theta, 0))

    def _cumulant(self, theta: float) -> float:
        root = self._root(theta)
        return 2 * self.shapes["mu"] * theta / (1 + root) if root else math.inf

    def _tilted_mean(self, theta: float) -> float:
        return self.shapes["mu"] / self._root(theta)

    def _tilted(self, theta: float) -> Sampler:
        return Distribution(self.family, {"mu": self._tilted_mean(theta)})


class Constant(Distribution):
    """All the mass at `loc`."""

    seconds = 1e-9

    def __init__(self, value: float) -> None:
        super().__init__(scipy.stats.randint, {"low": 0.0, "high": 1.0}, loc=value)
        self.variance = 0.0

    def __repr__(self) -> str:
        return f"constant({self.loc:g})"

    def identity(self) -> dict[str, Any]:
        return {"dist": "constant", "value": self.loc}

    def _mean(self) -> float:
        return 0.0

    def _sample(self, rng: Rng, n: int) -> Array:
        return np.zeros(n)

    def _sf(self, x: Array) -> Array:
        return (x < 0).astype(float)

    def _logsf(self, x: Array) -> Array:
        return np.where(x < 0, 0.0, -math.inf)

    def _upper_quantile(self, depth: Array) -> Array:
        return np.zeros(depth.shape)

    _lower_quantile = _from_normal = _upper_quantile  # type: ignore[assignment]

    def _cumulant(self, theta: float) -> float:
        return 0.0

    _tilted_mean = _cumulant

    def tilted(self, theta: float) -> Sampler:
        return self
