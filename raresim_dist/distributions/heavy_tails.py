"""Families with power, stretched-exponential or log-normal tails. Where they have a tilt, it is numerical."""

import math

import numpy as np
from scipy import special

from raresim_dist.distributions.distribution import Distribution
from raresim_dist.distributions.normal_tail import to_depth
from raresim_dist.jit import kernel
from raresim_dist.streams.elementary import exp, expm1, log, log1p
from raresim_dist.streams.lanes import Array
from raresim_dist.streams.rng import Rng


@kernel
def _lomax_quantile(depths: Array, index: float) -> Array:
    for i in range(depths.size):
        depths[i] = expm1(depths[i] / index)
    return depths


@kernel
def _lomax_tail(x: Array, index: float) -> Array:
    for i in range(x.size):
        x[i] = 1.0 if x[i] < 0 else 0.0 if x[i] == math.inf else exp(-index * log1p(x[i]))
    return x


class Lomax(Distribution):
    """P(X > x) = (1 + x)**−c."""

    shape_names = ("c",)
    heavy_tailed = True
    seconds = 6e-9

    def _mean(self) -> float:
        (index,) = self._arguments
        return 1 / (index - 1) if index > 1 else math.inf

    def _sample(self, rng: Rng, n: int) -> Array:
        return _lomax_quantile(rng.standard_exponential(n), self._arguments[0])

    def _sf(self, x: Array) -> Array:
        return _lomax_tail(x, self._arguments[0])

    def _logsf(self, x: Array) -> Array:
        return -self._arguments[0] * np.log1p(np.maximum(x, 0))

    def _upper_quantile(self, depth: Array) -> Array:
        return _lomax_quantile(depth, self._arguments[0])

    def _from_normal(self, z: Array) -> Array:
        return self._upper_quantile(to_depth(z))


class Pareto(Lomax):
    """One more than a Lomax variate."""

    shape_names = ("b",)

    def _mean(self) -> float:
        return 1 + super()._mean()

    def _sample(self, rng: Rng, n: int) -> Array:
        return 1 + super()._sample(rng, n)

    def _sf(self, x: Array) -> Array:
        return super()._sf(x - 1)

    def _logsf(self, x: Array) -> Array:
        return super()._logsf(x - 1)

    def _upper_quantile(self, depth: Array) -> Array:
        return 1 + super()._upper_quantile(depth)


@kernel
def _exp_of_multiple(x: Array, factor: float) -> Array:
    for i in range(x.size):
        x[i] = exp(factor * x[i])
    return x


@kernel
def _power(x: Array, exponent: float) -> Array:
    """max(x, 0)**exponent, for a positive exponent."""
    for i in range(x.size):
        logarithm = log(x[i])
        x[i] = -math.inf if x[i] < 2.3e-308 else math.inf if x[i] == math.inf else logarithm
    return _exp_of_multiple(x, exponent)


class Weibull(Distribution):
    """P(X > x) = exp(−x**c): heavy for c < 1, light from there up."""

    shape_names = ("c",)
    seconds = 8e-9

    def _mean(self) -> float:
        return float(special.gamma(1 + 1 / self.shapes["c"]))

    def _sample(self, rng: Rng, n: int) -> Array:
        return _power(rng.standard_exponential(n), 1 / self.shapes["c"])

    def _sf(self, x: Array) -> Array:
        return _exp_of_multiple(_power(x, self.shapes["c"]), -1.0)

    def _logsf(self, x: Array) -> Array:
        return -_power(x, self.shapes["c"])

    def _upper_quantile(self, depth: Array) -> Array:
        return _power(depth, 1 / self.shapes["c"])

    def _from_normal(self, z: Array) -> Array:
        return self._upper_quantile(to_depth(z))

    def _cumulant(self, theta: float) -> float:
        return math.inf if theta > 0 and self.shapes["c"] < 1 else super()._cumulant(theta)


class LogNormal(Distribution):
    shape_names = ("s",)
    heavy_tailed = True
    seconds = 6e-9

    def _sample(self, rng: Rng, n: int) -> Array:
        return _exp_of_multiple(rng.standard_normal(n), self.shapes["s"])

    def _sf(self, x: Array) -> Array:
        return special.ndtr(-self._to_normal(x))

    def _logsf(self, x: Array) -> Array:
        return special.log_ndtr(-self._to_normal(x))

    def _from_normal(self, z: Array) -> Array:
        return _exp_of_multiple(z, self.shapes["s"])

    def _upper_quantile(self, depth: Array) -> Array:
        return self._from_normal(-special.ndtri_exp(-depth))

    def _lower_quantile(self, depth: Array) -> Array:
        return self._from_normal(special.ndtri_exp(-depth))

    def _to_normal(self, x: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(np.maximum(x, 0)) / self.shapes["s"]
