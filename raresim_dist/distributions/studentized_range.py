"""The range of k normals over S = √(χ²/df). SciPy's density is a double integral to an absolute tolerance.

Here both integrals are trapezoidal sums in logarithms. The range has the density

    w(r) = k (k − 1) / 2π × exp(−r²/4) ∫ exp(−y²) (Φ(y + r/2) − Φ(y − r/2))**(k − 2) dy,

and the quotient has the density E[S w(qS)].
"""

import functools
import math

import numpy as np
from scipy import special
from scipy.interpolate import CubicSpline

from raresim_dist.distributions.continuous import Continuous
from raresim_dist.distributions.density_table import DensityTable
from raresim_dist.streams.lanes import Array

_RANGES = np.linspace(1e-4, 24, 1200)  # beyond, the integral over y is constant
_Y = np.linspace(-6, 6, 481)
_ALONG = np.linspace(0, 1, 400)  # from one end of the integrand in ln S to the other
_MOST_FREEDOM = 1e8  # S is then 1 for all purposes, and more would cost digits


def _log_inside(r: Array) -> Array:
    """ln P(|Z| < r/2)."""
    return np.log(special.erf(r / math.sqrt(8)))


class StudentizedRange(Continuous):
    def _tabulate(self) -> DensityTable:
        typical = 2 * math.sqrt(math.log(self.shapes["k"]) + 0.1)
        return DensityTable(self._family_logpdf, self._support(), typical * np.array([0.7, 1, 1.3]))

    @property
    def _moments_from_table(self) -> DensityTable | None:
        return self._table

    @functools.cached_property
    def _smooth_part(self) -> CubicSpline:
        """ln w(r) + r²/4 − (k − 2) ln P(|Z| < r/2), which is bounded."""
        k, half = self.shapes["k"], _RANGES[:, None] / 2
        between = np.log(special.ndtr(half - np.abs(_Y)) - special.ndtr(-half - np.abs(_Y))) - _log_inside(2 * half)
        integrals = special.logsumexp((k - 2) * between - _Y**2, axis=1) + math.log(_Y[1] - _Y[0])
        return CubicSpline(_RANGES, integrals + math.log(k * (k - 1) / (2 * math.pi)))

    @np.errstate(all="ignore")
    def _family_logpdf(self, x: Array) -> Array:
        k, df = self.shapes["k"], min(self.shapes["df"], _MOST_FREEDOM)
        shrink = np.log(np.hypot(math.sqrt(df), x / math.sqrt(2)))[:, None]  # the peak is at S² ≈ df / (df + q²/2)
        before, after = 8 / math.sqrt(df + 1) + 30 / (df + k - 1), 6 / math.sqrt(df + 1)
        first, last = math.log(df + 1) / 2 - before, math.log(df + k) / 2 + after
        log_s = first + (last - first) * _ALONG - shrink
        r = x[:, None] * np.exp(log_s)
        log_w = self._smooth_part(np.clip(r, _RANGES[0], _RANGES[-1])) + (k - 2) * _log_inside(r) - r * r / 4
        constant = math.log(2 * (last - first) * _ALONG[1]) + df / 2 * math.log(df / 2) - math.lgamma(df / 2)
        logs = special.logsumexp(log_w + (df + 1) * log_s - df / 2 * np.exp(2 * log_s), axis=1) + constant
        return np.where(x > 0, logs, -math.inf)
