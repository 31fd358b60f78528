"""Stable laws. SciPy's density is an integral that fails far out, where Bergström's series in 1/x takes over.

The standard law is that of the parameterisation S1. See Nolan, "Univariate Stable Distributions", chapters 1 and 3.
"""

import functools
import math
from typing import Any

import numpy as np
import scipy.stats
from scipy import special

from raresim_dist.distributions.continuous import Continuous
from raresim_dist.distributions.density_table import DensityTable
from raresim_dist.streams.lanes import Array

_TERMS = np.arange(1.0, 25)
_LAST_TERM = 1e-10  # relative to the first, where the series takes over; a judgement, well below the table's tolerance
_FAR = 20.0  # with α = 1, from here on the integrand of `_far_integral` has died away within its first wave
_STEP = 0.2  # of the trapezoidal rule in ln(xu), whose error is about exp(−π²/step)
_POINTS = np.exp(np.arange(-15, 4, _STEP))


def shift_to_s1(parameterization: str, alpha: float, beta: float, scale: float) -> float:
    """What to add to SciPy's `loc`, so that the law is loc + scale × the standard one."""
    if alpha == 1:
        return 2 / math.pi * beta * scale * math.log(scale) if parameterization == "S1" else 0.0
    return 0.0 if parameterization == "S1" else -beta * scale * math.tan(math.pi * alpha / 2)


@functools.cache
def _in_s1() -> Any:
    """A user may have changed the settings of `scipy.stats.levy_stable` itself."""
    return type(scipy.stats.levy_stable)(name="levy_stable")


class Stable(Continuous):
    @property
    def _samples_from_table(self) -> bool:
        return self._table is not None

    def _tabulate(self) -> DensityTable:
        alpha, beta = self._arguments
        centre = 0.0 if alpha == 1 else beta * math.tan(math.pi * alpha / 2)  # near the mode
        return DensityTable(self._family_logpdf, self._support(), centre + np.array([-1, 0, 1]), tolerance=1e-5)

    def _support(self) -> tuple[float, float]:
        alpha, beta = self._arguments
        if not (0 < alpha <= 2 and abs(beta) <= 1):
            return math.nan, math.nan
        return 0.0 if alpha < 1 and beta == 1 else -math.inf, 0.0 if alpha < 1 and beta == -1 else math.inf

    def _family_logpdf(self, x: Array) -> Array:
        alpha, beta = self._arguments
        if alpha == 2:
            return scipy.stats.norm.logpdf(x, scale=math.sqrt(2))
        if (alpha, beta) == (1, 0):
            return scipy.stats.cauchy.logpdf(x)
        logs = np.full(x.shape, math.nan)
        for side in (1, -1):
            here = side * x > 0
            if side * beta != -1:  # or else this side is no power law
                far = _far_integral if alpha == 1 else functools.partial(_series, alpha)
                logs[here] = far(side * beta, side * x[here])
        near = np.isnan(logs)
        logs[near] = np.log(_in_s1().pdf(x[near], alpha, beta))
        return logs


def _far_integral(beta: float, x: Array) -> Array:
    """For α = 1, which has no such series: π f(x) = ∫ exp(−xu − (2β/π) u ln u) sin((1 + β) u) du. NaN for small x."""
    u = _POINTS / x[:, None]
    terms = np.exp(-_POINTS - 2 * beta / math.pi * special.xlogy(u, u)) * np.sinc((1 + beta) * u / math.pi)
    return np.where(x > _FAR, np.log(terms @ _POINTS**2 * (_STEP * (1 + beta) / math.pi)) - 2 * np.log(x), math.nan)


def _series(alpha: float, beta: float, x: Array) -> Array:
    """The log density at x > 0, or NaN where the series has not converged."""
    skew = beta * math.tan(math.pi * alpha / 2)
    logs = special.gammaln(alpha * _TERMS + 1) - special.gammaln(_TERMS + 1)
    logs = logs + _TERMS * (math.log(math.hypot(1, skew)) - alpha * np.log(x)[:, None])
    sizes = np.exp(logs - logs[:, :1])
    total = sizes @ (-((-1) ** _TERMS) * np.sin(_TERMS * (math.pi * alpha / 2 + math.atan(skew))))
    converged = (sizes[:, -1] < _LAST_TERM * total) & (sizes.max(axis=1) < 1e4 * total)
    return np.where(converged, np.log(total / math.pi) + logs[:, 0] - np.log(x), math.nan)
