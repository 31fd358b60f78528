"""The far tail of any continuous family, and its quantiles there. SciPy takes many of these from 1 − cdf."""

import math

import numpy as np
from scipy.special import logsumexp

from raresim_dist.distributions.log_density import LogFunction
from raresim_dist.streams.lanes import Array

# The exp-sinh rule on (0, ∞), which suits power tails and light ones alike.
_STEP = 1 / 12
_T = np.arange(-3.75, 5, _STEP)
_NODES = np.exp(math.pi / 2 * np.sinh(_T))
_LOG_WEIGHTS = np.log(_STEP * math.pi / 2 * np.cosh(_T) * _NODES)
_ROWS = 1024  # points integrated at once; a judgement that only bounds memory


def integrated_logsf(logpdf: LogFunction, x: Array, median: float) -> Array:
    """ln P(X > x), for x so far above the median that the density only falls from there on."""
    parts = [_integrated(logpdf, x[start : start + _ROWS], median) for start in range(0, x.size, _ROWS)]
    return np.concatenate([np.empty(0), *parts])


def _integrated(logpdf: LogFunction, x: Array, median: float) -> Array:
    with np.errstate(all="ignore"):
        step = 1e-4 * (x - median)
        length = step / (logpdf(x - step) - logpdf(x))  # over which the density falls by a factor of e
        logs = logpdf(x[:, None] + length[:, None] * _NODES) + _LOG_WEIGHTS
        tails = logsumexp(np.where(logs < math.inf, logs, -math.inf), axis=1) + np.log(length)
    return np.where(np.isfinite(tails), tails, -math.inf)


def loses_digits(logsf: LogFunction, logpdf: LogFunction, median: float) -> bool:
    """Whether `logsf` differs from the integral of the density, at tails of about 1e-13 and 1e-26."""
    distances = np.exp2(np.arange(-10, 1000, 0.25))
    with np.errstate(all="ignore"):
        rough = np.nan_to_num(logpdf(median + distances) + np.log(distances), nan=-math.inf)
        beyond_peak = np.arange(rough.size) > np.argmax(rough[:200])
        x = median + distances[[np.argmax(beyond_peak & (rough < -depth)) for depth in (30, 60)]]
        integrals = integrated_logsf(logpdf, x, median)
        known = (integrals > -600) & (integrals < -20)
        return not np.allclose(logsf(x[known]), integrals[known], rtol=0, atol=1e-6)


class FarQuantiles:
    """The inverse of `logsf` beyond some depth, by Newton's method on u = ln(x − median) from a table."""

    def __init__(self, logsf: LogFunction, logpdf: LogFunction, median: float, least_depth: float) -> None:
        self._logsf, self._logpdf, self._median = logsf, logpdf, median
        self._depths = np.geomspace(least_depth, 745, 96)
        low, high = np.full(self._depths.shape, -50.0), np.full(self._depths.shape, 709.0)
        for _ in range(28):
            middle = (low + high) / 2
            short = logsf(median + np.exp(middle)) > -self._depths
            low, high = np.where(short, middle, low), np.where(short, high, middle)
        self._guesses = low

    def __call__(self, depth: Array) -> Array:
        u = np.interp(depth, self._depths, self._guesses)
        for _ in range(3):
            x = self._median + np.exp(u)
            log_tail = self._logsf(x)
            step = (log_tail + depth) * np.exp(log_tail - self._logpdf(x) - u)
            u = np.minimum(u + np.where(np.isfinite(step), np.clip(step, -0.5, 0.5), 0), 709)
        return self._median + np.exp(u)
