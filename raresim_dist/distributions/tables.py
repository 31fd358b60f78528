"""Laws on finitely many points, such as observed data. Their tails and tilts are finite sums, so they are exact."""

import functools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from raresim_dist.distributions.distribution import Distribution, Sampler
from raresim_dist.distributions.normal_tail import to_depth
from raresim_dist.distributions.tilting import Categorical
from raresim_dist.jit import kernel
from raresim_dist.streams.lanes import Array
from raresim_dist.streams.rng import Rng

_GUIDED_DEPTH = 8.0  # a judgement: one draw in 3,000 lies deeper, and is searched for with no guide
_ROUNDING = 1e-13  # a quantile asked for at exactly the tail of a point must give that point


@kernel
def _look_up(depths: Array, steps: Array, guide: NDArray[np.int64], points: Array) -> Array:
    """Overwrite each depth with the first point whose entry of `steps` is no lower. `guide` narrows the search."""
    per_unit = (guide.size - 2) / _GUIDED_DEPTH
    for i in range(depths.size):
        cell = int(max(depths[i], 0.0) * per_unit) if depths[i] < _GUIDED_DEPTH else guide.size - 2
        low, high = guide[cell], guide[cell + 1]
        while low < high:
            middle = (low + high) >> 1
            low, high = (middle + 1, high) if steps[middle] < depths[i] else (low, middle)
        depths[i] = points[low]
    return depths


class Masses:
    """Ascending points with probabilities proportional to exp(log_weights), and both of their tails in logarithms."""

    def __init__(self, points: Array, log_weights: Array) -> None:
        possible = log_weights > -math.inf
        self.points, self.log_masses = points[possible], log_weights[possible] - log_total(log_weights)

    @functools.cached_property
    def _log_tails(self) -> tuple[Array, Array]:
        """ln P(X ≤ x) and ln P(X > x), for x below all points and then at each. The smaller gives the larger."""
        below = np.append(-math.inf, np.logaddexp.accumulate(self.log_masses))
        above = np.append(np.logaddexp.accumulate(self.log_masses[::-1])[::-1], -math.inf)
        larger = np.log1p(-np.exp(np.minimum(below, above)))
        return np.where(below < above, below, larger), np.where(below < above, larger, above)

    @functools.cached_property
    def _search(self) -> tuple[Array, NDArray[np.int64], Array]:
        steps, cells = -self._log_tails[1][1:] * (1 + _ROUNDING), 2 ** min(self.points.size.bit_length() + 8, 16)
        guide = np.searchsorted(steps, np.linspace(0, _GUIDED_DEPTH, cells + 1))
        return steps, np.append(guide, steps.size - 1), self.points

    def logcdf(self, x: Array) -> Array:
        return self._log_tails[0][np.searchsorted(self.points, x, "right")]

    def logsf(self, x: Array) -> Array:
        return self._log_tails[1][np.searchsorted(self.points, x, "right")]

    def upper_quantile(self, depth: Array) -> Array:
        """It overwrites `depth`."""
        return _look_up(depth, *self._search)

    def lower_quantile(self, depth: Array) -> Array:
        return self.points[np.searchsorted(self._log_tails[0][1:-1], -depth * (1 + _ROUNDING))]


def log_total(logs: Array) -> float:
    """ln Σ exp(logs), in a tenth of the time that SciPy takes on short arrays."""
    largest = float(logs.max(initial=-math.inf))
    return largest + math.log(np.exp(logs - largest).sum()) if math.isfinite(largest) else largest


@dataclass(frozen=True)
class _Listed:
    """In place of a SciPy family, which is slow to make; like `rv_discrete(values=...)`, it has its points as `xk`."""

    xk: Array
    name: str = "table"


class FiniteLaw(Distribution):
    """Any probabilities on any ascending points."""

    seconds = 1e-8

    def __init__(self, points: Array, log_weights: Array) -> None:
        self.masses = Masses(points, log_weights)
        super().__init__(_Listed(self.masses.points), {})
        self.discrete = True
        chances = np.exp(self.masses.log_masses)
        self.variance = float(np.sum(chances * (self.masses.points - self._mean()) ** 2))

    def __repr__(self) -> str:
        return f"{self.name}({self.masses.points.size:,} values from {self.support[0]:g} to {self.support[1]:g})"

    def identity(self) -> dict[str, Any]:
        return {"dist": self.name, "values": self.masses.points, "log_masses": self.masses.log_masses}

    @property
    def on_integers(self) -> bool:
        return not np.any(self.masses.points % 1)

    def _logcdf(self, x: Array) -> Array:
        return self.masses.logcdf(x)

    def logpdf(self, x: Any) -> Array:
        values, points = self._standardise(x), self.masses.points
        at = np.searchsorted(points[:-1], values)
        return np.where(points[at] == values, self.masses.log_masses[at], -math.inf).reshape(np.shape(x))

    def tilted(self, theta: float) -> Sampler:
        return FiniteLaw(self.masses.points, self._tilted_logs(theta))

    @functools.cached_property
    def _index(self) -> Categorical:
        return Categorical(self.masses.log_masses)

    def _mean(self) -> float:
        return self._tilted_mean(0.0)

    def _support(self) -> tuple[float, float]:
        return float(self.masses.points[0]), float(self.masses.points[-1])

    def _sample(self, rng: Rng, n: int) -> Array:
        if self.masses.log_masses.min() > -14:  # inversion is quicker, but would blur a tiny mass between large ones
            return self.masses.upper_quantile(rng.standard_exponential(n))
        return self.masses.points[self._index.draw(rng, n)]

    def _logsf(self, x: Array) -> Array:
        return self.masses.logsf(x)

    def _upper_quantile(self, depth: Array) -> Array:
        return self.masses.upper_quantile(depth)

    def _lower_quantile(self, depth: Array) -> Array:
        return self.masses.lower_quantile(depth)

    def _from_normal(self, z: Array) -> Array:
        return self.masses.upper_quantile(to_depth(z))

    def _tilted_logs(self, theta: float) -> Array:
        return self.masses.log_masses + theta * self.masses.points

    def _cumulant(self, theta: float) -> float:
        exponents = theta * self.masses.points
        if np.abs(exponents).max() < 0.5:  # a huge count multiplies this, so it needs relative accuracy near 0
            return math.log1p(np.sum(np.exp(self.masses.log_masses) * np.expm1(exponents)))
        return log_total(self._tilted_logs(theta))

    def _tilted_mean(self, theta: float) -> float:
        logs = self._tilted_logs(theta)
        weights = np.exp(logs - logs.max())
        return float(np.sum(self.masses.points * weights) / weights.sum())


class Empirical(FiniteLaw):
    """Each observation with equal probability. Their order is no part of its identity."""

    def __init__(self, values: Array) -> None:
        points, self._repeats = np.unique(values, return_counts=True)
        super().__init__(points, np.log(self._repeats))
        self.name = "empirical"

    def identity(self) -> dict[str, Any]:
        return {"dist": self.name, "values": np.repeat(self.masses.points, self._repeats)}
