"""What an estimator can ask of a probability law, answered through SciPy for any family.

The common families override the underscored methods with closed forms and kernels. As in SciPy, those describe
the standard law, and the public methods add `loc` and `scale`. They may overwrite the flat array that they are given.
"""

import functools
import math
import warnings
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

import numpy as np
import scipy.stats
from numpy.typing import ArrayLike
from scipy.special import log_ndtr

from raresim_dist import meter
from raresim_dist.caveats import Caveat
from raresim_dist.distributions.far_tail import FarQuantiles, integrated_logsf, loses_digits
from raresim_dist.distributions.tilting import ContinuousTilt, DiscreteTilt, NumericalTilt
from raresim_dist.errors import InputError
from raresim_dist.jit import kernel
from raresim_dist.streams.lanes import Array
from raresim_dist.streams.rng import Rng

FAMILY = (scipy.stats.rv_continuous, scipy.stats.rv_discrete)
UNCHECKED = 1e-13  # the smallest tail of a law that takes it from 1 − cdf, which has three digits left there
_STANDARD = (("loc", 0), ("scale", 1))
_DOUBTFUL_DEPTH = 12.0  # beyond it, at tails of 6e-6, a quantile computed from 1 − q has lost five digits
_ORDINARY = 1e-9  # a judgement: the probability that a run is taken to be after, if none is given
_MARGIN = 100  # an error in a tail this much smaller than an estimate is under 1% of it
_KEY_NORMALS = np.concatenate([np.linspace(-37, 37, 593), np.linspace(-3, 3, 1024)])


def shape_names(family: Any) -> list[str]:
    return (family.shapes or "").replace(",", " ").split()


def overrides(family: Any, method: str) -> bool:
    """Whether a family has a formula of its own in place of SciPy's general method."""
    general = scipy.stats.rv_discrete if isinstance(family, scipy.stats.rv_discrete) else scipy.stats.rv_continuous
    return getattr(type(family), method, None) not in (None, getattr(general, method))


class Sampler(Protocol):
    def sample(self, rng: Rng, n: int) -> Array:
        """`n` independent variates."""


@kernel
def _stretch(values: Array, loc: float, scale: float) -> None:
    for i in range(values.size):
        values[i] = loc + scale * values[i]


@dataclass(frozen=True)
class Affine:
    """loc + scale × another sampler."""

    standard: Sampler
    loc: float
    scale: float

    def sample(self, rng: Rng, n: int) -> Array:
        values = self.standard.sample(rng, n)
        _stretch(values, self.loc, self.scale)
        return values


class Distribution:
    """A law on the real line. Make one with `as_distribution`."""

    shape_names: ClassVar[tuple[str, ...]] = ()
    heavy_tailed: bool = False  # known to have no exponential moment on the right
    seconds: ClassVar[float | None] = None  # the nominal cost of a variate, where the family is compiled

    def __init__(self, family: Any, shapes: dict[str, float], loc: float = 0.0, scale: float = 1.0) -> None:
        self.family, self.shapes, self.loc, self.scale = family, shapes, loc, scale
        self.name: str = family.name
        if getattr(scipy.stats, self.name, family) is not family:  # closed forms are chosen by name
            self.name = f"own {self.name}"
        self.given: dict[str, Any] | None = None  # as a mapping for `as_distribution`, in the user's own terms
        self.discrete = isinstance(family, scipy.stats.rv_discrete)
        self._arguments = tuple(shapes.values())
        self._last_tilt: tuple[float, NumericalTilt] | None = None

    def __repr__(self) -> str:
        parameters = {**self.shapes, "loc": self.loc, "scale": self.scale}
        shown = (f"{key}={value:g}" for key, value in parameters.items() if (key, value) not in _STANDARD)
        return f"{self.name}({', '.join(shown)})"

    def __getstate__(self) -> dict[str, Any]:
        """SciPy's own families travel by name: a pickled one carries its docstring and a random state."""
        kept = {name: value for name, value in vars(self).items() if name not in ("_far_quantiles", "_standard")}
        return {**kept, "_last_tilt": None, "family": None if self._is_scipys else self.family}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state, family=state["family"] or getattr(scipy.stats, state["name"]))

    @property
    def _is_scipys(self) -> bool:
        return getattr(scipy.stats, self.name, None) is self.family

    def check(self) -> None:
        """Raise `InputError` for a shape outside the range of the family."""
        if self.shapes and not self.shape_names and math.isnan(self.support[0]):
            raise InputError("", f"{self} is outside the range of this family; see scipy.stats.{self.name}")

    def identity(self) -> dict[str, Any]:
        """What tells this law from every other, in the key of a cell."""
        identity = {"dist": self.name, **self.shapes, "loc": self.loc, "scale": self.scale}
        if self._is_scipys:
            return identity
        return {**identity, **self._content()}

    def _content(self) -> dict[str, Any]:
        """What stands for a law that no name describes: its quantiles, as far out as they can be trusted."""
        trusted = _KEY_NORMALS[log_ndtr(-np.abs(_KEY_NORMALS)) > math.log(min(self.smallest_tail, 1e-4) + 1e-300)]
        return {"quantiles": self.from_normal(trusted), "mean": self.mean, "variance": self.variance}

    @property
    def smallest_tail(self) -> float:
        """The tail probability, on either side, below which tails and quantiles may be wrong."""
        return 0.0

    @property
    def accuracy(self) -> float:
        """The relative error of its tail probabilities."""
        return 1e-13 if self.seconds else 1e-9

    def error_of_sum(self, count: float) -> float:
        """The relative error that it causes in the tail of a sum of `count` terms."""
        return self.accuracy

    def warnings(self, probability: float | None = None) -> list[str]:
        """What a result of about this probability must say about the law."""
        smallest = self.smallest_tail
        if smallest < 1e-300 or (_ORDINARY if probability is None else probability) > _MARGIN * smallest:
            return []
        cause = f"the tails of {self} can be computed only down to about {smallest:.0e}"
        return [Caveat("inexact_tail", cause, "the estimate is wrong if the event needs rarer values of it")]

    @functools.cached_property
    def mean(self) -> float:
        return self.loc + self.scale * self._mean()

    @functools.cached_property
    def variance(self) -> float:
        variance = self._variance()
        return math.inf if math.isnan(variance) else self.scale**2 * variance

    @functools.cached_property
    def support(self) -> tuple[float, float]:
        low, high = self._support()
        return self.loc + self.scale * low, self.loc + self.scale * high

    def sample(self, rng: Rng, n: int) -> Array:
        return self._placed(self._sample(rng, n))

    def sf(self, x: ArrayLike) -> Array:
        """P(X > x), accurate in relative terms far into the tail."""
        return self._sf(self._standardise(x)).reshape(np.shape(x))

    def logsf(self, x: ArrayLike) -> Array:
        return self._logsf(self._standardise(x)).reshape(np.shape(x))

    def logcdf(self, x: ArrayLike) -> Array:
        return self._logcdf(self._standardise(x)).reshape(np.shape(x))

    def logpdf(self, x: ArrayLike) -> Array:
        """The log density, or for a discrete law the log mass."""
        return self._family_logpdf(self._standardise(x)).reshape(np.shape(x)) - math.log(self.scale)

    def upper_quantile(self, depth: ArrayLike) -> Array:
        """The x with P(X > x) = exp(−depth)."""
        return self._placed(self._upper_quantile(np.array(depth, float).ravel())).reshape(np.shape(depth))

    def lower_quantile(self, depth: ArrayLike) -> Array:
        """The x with P(X ≤ x) = exp(−depth)."""
        return self._placed(self._lower_quantile(np.array(depth, float).ravel())).reshape(np.shape(depth))

    def from_normal(self, z: Array) -> Array:
        """The variates at the same quantiles as the standard normals `z`, with both tails kept."""
        return self._placed(self._from_normal(np.array(z, float, order="C").reshape(-1))).reshape(np.shape(z))

    def cumulant(self, theta: float) -> float:
        """ln E exp(θX); infinite where it does not exist or cannot be computed."""
        if theta == 0:
            return 0.0
        return math.inf if self.heavy_tailed and theta > 0 else theta * self.loc + self._cumulant(theta * self.scale)

    def tilted_mean(self, theta: float) -> float:
        """The derivative of the cumulant function, for a θ where that is finite."""
        return self.mean if theta == 0 else self.loc + self.scale * self._tilted_mean(theta * self.scale)

    def tilted(self, theta: float) -> Sampler:
        """The law with density proportional to exp(θx) times this one's, for a θ with a finite cumulant."""
        return self if theta == 0 else Affine(self._tilted(theta * self.scale), self.loc, self.scale)

    @property
    def on_integers(self) -> bool:
        """Whether every value is a whole number."""
        return self.discrete and float(self.loc).is_integer()

    @property
    def has_accurate_tail(self) -> bool:
        """False for the few discrete families whose `sf` can only be had as 1 − cdf, which is noise below 1e-16."""
        return True

    @property
    def has_quick_quantile(self) -> bool:
        """False if SciPy has to search for each value, which takes milliseconds."""
        return self._has_quantile_formula

    @property
    def _has_quantile_formula(self) -> bool:
        return self.discrete or self.seconds is not None or overrides(self.family, "_ppf")

    @property
    def seconds_per_draw(self) -> float:
        """The nominal cost of one variate from `sample`."""
        return self.seconds or 5e-8

    @property
    def seconds_per_quantile(self) -> float:
        """The nominal cost of one value of `from_normal`."""
        return self.seconds or (3e-7 if self.has_quick_quantile else 2e-3)

    @property
    def memoryless_above(self) -> tuple[float, float] | None:
        """(x, s) if the excess over any level from x up is exponential with mean s."""
        return None

    def _standardise(self, x: ArrayLike) -> Array:
        values = np.array(x, float, order="C").reshape(-1)
        if self.loc != 0:
            values -= self.loc
        if self.scale != 1:
            values /= self.scale
        return values

    def _placed(self, values: Array) -> Array:
        if (self.loc, self.scale) != (0, 1):
            _stretch(values, self.loc, self.scale)
        return values

    def _mean(self) -> float:
        with np.errstate(all="ignore"):
            return float(self.family.mean(*self._arguments))

    def _variance(self) -> float:
        with np.errstate(all="ignore"):
            return float(self.family.var(*self._arguments))

    def _support(self) -> tuple[float, float]:
        low, high = self.family.support(*self._arguments)
        return float(low), float(high)

    def _sample(self, rng: Rng, n: int) -> Array:
        arguments = (int(value) if self.discrete and value.is_integer() else value for value in self._arguments)
        return np.array(self.family.rvs(*arguments, size=n, random_state=rng.numpy), float)

    def _sf(self, x: Array) -> Array:
        return np.exp(self._logsf(x))

    def _logsf(self, x: Array) -> Array:
        logs = self._family_logsf(x)
        deep = ~(logs > -_DOUBTFUL_DEPTH) & (x < math.inf)
        if deep.any() and self._tail_needs_integral:
            logs[deep] = integrated_logsf(self._family_logpdf, x[deep], self._median)
        return logs

    def _logcdf(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            return self.family.logcdf(x, *self._arguments)

    def _family_logsf(self, x: Array) -> Array:
        with np.errstate(all="ignore"):
            return self.family.logsf(x, *self._arguments)

    def _family_logpdf(self, x: Array) -> Array:
        return (self.family.logpmf if self.discrete else self.family.logpdf)(x, *self._arguments)

    @functools.cached_property
    def _median(self) -> float:
        return float(self.family.median(*self._arguments))

    @functools.cached_property
    def _tail_needs_integral(self) -> bool:
        if self.discrete or self.support[1] < math.inf or not self._has_quantile_formula:
            return False
        with warnings.catch_warnings(action="ignore"):
            return loses_digits(self._family_logsf, self._family_logpdf, self._median)

    def _upper_quantile(self, depth: Array) -> Array:
        deep = (depth > _DOUBTFUL_DEPTH) & (not self.discrete and math.isinf(self.support[1]))
        x = np.empty(depth.shape)
        with warnings.catch_warnings(action="ignore"):
            x[~deep] = self.family.isf(np.exp(-depth[~deep]), *self._arguments)
            if deep.any():
                x[deep] = self._far_quantiles(depth[deep])
        return x

    @functools.cached_property
    def _far_quantiles(self) -> FarQuantiles:
        return FarQuantiles(self._logsf, self._family_logpdf, self._median, _DOUBTFUL_DEPTH)

    def _lower_quantile(self, depth: Array) -> Array:
        with warnings.catch_warnings(action="ignore"):
            return self.family.ppf(np.exp(-depth), *self._arguments)

    def _from_normal(self, z: Array) -> Array:
        depth, upper, x = -log_ndtr(-np.abs(z)), z > 0, np.empty(z.shape)
        x[upper], x[~upper] = self._upper_quantile(depth[upper]), self._lower_quantile(depth[~upper])
        return x

    def _cumulant(self, theta: float) -> float:
        return self._numerical_tilt(theta).cumulant

    def _tilted_mean(self, theta: float) -> float:
        return self._numerical_tilt(theta).mean

    def _tilted(self, theta: float) -> Sampler:
        return self._numerical_tilt(theta)

    def _numerical_tilt(self, theta: float) -> NumericalTilt:
        if self._last_tilt is None or self._last_tilt[0] != theta:
            meter.check()
            self._last_tilt = theta, (DiscreteTilt if self.discrete else ContinuousTilt)(self._standard, theta)
        return self._last_tilt[1]

    @functools.cached_property
    def _standard(self) -> "Distribution":
        return type(self)(self.family, self.shapes)
