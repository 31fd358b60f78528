"""Continuous families without a compiled form.

SciPy takes many tails from 1 − cdf, and many quantiles from a search for each value. So a law's tails and quantiles
are compared with the integral of its density, and a table of that integral serves if they are wrong or slow.
"""

import functools
import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.stats

from raresim_dist.caveats import Caveat
from raresim_dist.distributions.density_table import LOWER, UPPER, DensityTable
from raresim_dist.distributions.distribution import UNCHECKED, Distribution, overrides
from raresim_dist.streams.lanes import Array
from raresim_dist.streams.rng import Rng

QUARTILES = np.array([0.25, 0.5, 0.75])
MASS_TOLERANCE = 1e-4  # a judgement: a density whose integral is further from 1 is wrong, or has a missed peak
# Families whose tails SciPy finds by an integral or a long sum for each value, with the noise of their densities.
_INTEGRATED = {"kstwo": 1e-6, "ksone": 1e-6, "skewnorm": 1e-9}


@dataclass(frozen=True)
class TailCheck:
    """The table that replaces SciPy's tails and quantiles, if one does, and how far the law can be trusted."""

    table: DensityTable | None
    smallest_tail: float
    mass: float = 1.0


class Continuous(Distribution):
    """Any continuous family."""

    def __getstate__(self) -> dict[str, Any]:
        """The check travels, so that a table is made once."""
        return {**super().__getstate__(), "_tail_check": self._tail_check}

    def identity(self) -> dict[str, Any]:
        return {**super().identity(), "tails": "tabulated"} if self._table else super().identity()

    @property
    def smallest_tail(self) -> float:
        return self._tail_check.smallest_tail

    @property
    def accuracy(self) -> float:
        return self._table.accuracy if self._table else super().accuracy

    def warnings(self, probability: float | None = None) -> list[str]:
        if abs(self._tail_check.mass - 1) > MASS_TOLERANCE:
            cause = f"the density of {self} integrates to {self._tail_check.mass:.5g}"
            cure = "make sure of its support and its constant factor"
            return [Caveat("improper_density", cause, "its tails could not be checked", cure)]
        return super().warnings(probability)

    @property
    def has_quick_quantile(self) -> bool:
        return self._has_quantile_formula or self._table is not None

    @property
    def seconds_per_draw(self) -> float:
        return self.seconds_per_quantile if self._samples_from_table else super().seconds_per_draw

    @property
    def _table(self) -> DensityTable | None:
        return self._tail_check.table

    @functools.cached_property
    def _tail_check(self) -> TailCheck:
        if self._is_scipys:
            kind: Callable[..., Continuous] = type(self)
            return _shared_tail_check(kind, self.name, tuple(self.shapes.items()))
        return self._check_tails()

    @functools.cached_property
    def _standard(self) -> Distribution:
        standard = type(self)(self.family, self.shapes)
        standard._tail_check = self._tail_check
        return standard

    def _check_tails(self) -> TailCheck:
        if not any(overrides(self.family, method) for method in ("_pdf", "_logpdf", "_cdf")):
            return TailCheck(None, 0.0 if overrides(self.family, "_isf") else UNCHECKED)
        with warnings.catch_warnings(action="ignore"):
            table = self._tabulate()
            if not abs(table.mass - 1) <= MASS_TOLERANCE:
                return TailCheck(None, UNCHECKED, table.mass)
            keep = self._has_quantile_formula and self.name not in _INTEGRATED and self._agrees_with(table)
        return TailCheck(None if keep else table, table.smallest_tail)

    def _tabulate(self) -> DensityTable:
        quartiles = self.family.ppf(QUARTILES, *self._arguments)
        has_density = overrides(self.family, "_pdf") or overrides(self.family, "_logpdf")
        return DensityTable(
            self._guarded_logpdf if has_density else functools.partial(self._slope_of_tails, quartiles),
            self._support(),
            quartiles,
            breaks=getattr(self.family, "_hbins", ()),  # of an rv_histogram
            tolerance=_INTEGRATED.get(self.name, 1e-9),
            find_bounds=not self._is_scipys or self.name == "pearson3",  # which states no bound, and has one
        )

    def _agrees_with(self, table: DensityTable) -> bool:
        scipys = Distribution(self.family, self.shapes)
        try:
            lower = table.confirms(LOWER, scipys.logcdf, scipys.lower_quantile)
            return lower and table.confirms(UPPER, scipys.logsf, scipys.upper_quantile)
        except (ArithmeticError, RuntimeError, ValueError):  # its root finders give up so
            return False

    def _guarded_logpdf(self, x: Array) -> Array:
        """A density that overflows far out, as one written with `math` does, is unknown there."""
        try:
            return self._family_logpdf(x)
        except ArithmeticError:
            if x.size == 1:
                return np.array([math.nan])
            return np.concatenate([self._guarded_logpdf(half) for half in np.array_split(x, 2)])

    def _slope_of_tails(self, quartiles: Array, x: Array) -> Array:
        """The log density of a family that gives only its cdf, and perhaps its sf."""
        (low, high), (first, median, third) = self._support(), quartiles
        step = 1e-5 * np.minimum(np.abs(x - median) + third - first, np.minimum(x - low, high - x))
        step = np.maximum(step, 4 * np.spacing(np.abs(x)))
        points = np.array([x - step, x, x + step])
        logs = np.where(x > median, self._family_logsf(points), self.family.logcdf(points, *self._arguments))
        return logs[1] + np.log(np.abs(logs[2] - logs[0]) / (points[2] - points[0]))

    @property
    def _moments_from_table(self) -> DensityTable | None:
        """Without a formula, SciPy integrates the quantile function."""
        return None if overrides(self.family, "_stats") or overrides(self.family, "_munp") else self._table

    @property
    def _samples_from_table(self) -> bool:
        return self._table is not None and not overrides(self.family, "_rvs")

    def _mean(self) -> float:
        table = self._moments_from_table
        return table.moment(1) if table else super()._mean()

    def _variance(self) -> float:
        table = self._moments_from_table
        return table.moment(2, self._mean()) if table else super()._variance()

    def _sample(self, rng: Rng, n: int) -> Array:
        return self._from_normal(rng.standard_normal(n)) if self._samples_from_table else super()._sample(rng, n)

    def _logsf(self, x: Array) -> Array:
        return self._table.log_tail(UPPER, x) if self._table else super()._logsf(x)

    def _logcdf(self, x: Array) -> Array:
        return self._table.log_tail(LOWER, x) if self._table else super()._logcdf(x)

    def _upper_quantile(self, depth: Array) -> Array:
        if self._table:
            return self._table.quantile(UPPER, depth)
        return self._or_bound(super()._upper_quantile(depth), 1)

    def _lower_quantile(self, depth: Array) -> Array:
        if self._table:
            return self._table.quantile(LOWER, depth)
        return self._or_bound(super()._lower_quantile(depth), 0)

    def _or_bound(self, x: Array, end: int) -> Array:
        """SciPy gives NaN for some quantiles that round to a bound."""
        lost = np.isnan(x)
        return np.where(lost, self._support()[end], x) if lost.any() else x


@functools.lru_cache(maxsize=256)
def _shared_tail_check(kind: Callable[..., Continuous], name: str, shapes: tuple[tuple[str, float], ...]) -> TailCheck:
    """A grid over `loc`, `scale` or anything else in a model has one standard law."""
    return kind(getattr(scipy.stats, name), dict(shapes))._check_tails()


class VonMises(Continuous):
    """SciPy draws from one turn of the circle, and repeats the density along the whole line."""

    def _support(self) -> tuple[float, float]:
        return -math.pi, math.pi
