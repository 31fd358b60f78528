"""Exponential tilts of laws that have none in closed form.

The cumulant comes from quadrature or a sum, and sampling is exact, by rejection from a piecewise envelope.
Both reach out to tail probabilities of exp(−700), the end of double precision. If the tilted law still has mass
out there, or the family's tail cannot be computed that far, the cumulant is reported as infinite.
"""

import math
import warnings
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp

from raresim_dist import meter
from raresim_dist.jit import kernel
from raresim_dist.streams.lanes import Array, State, fine_uniform
from raresim_dist.streams.rng import Rng

_DEEPEST = 700.0  # exp(−700) is near the smallest normal double
_NEGLIGIBLE = 40.0  # mass this far down in logarithms is below the precision of the cumulant
_MOST_CELLS = 20_000  # a judgement, as is the next: past them a tilt is given up, to bound time and memory
_MOST_POINTS = 2**22
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)


class NumericalTilt(Protocol):
    cumulant: float
    mean: float

    def sample(self, rng: Rng, n: int) -> Array: ...


@kernel
def _choose(state: State, cumulative: Array, out: NDArray[np.int64]) -> None:
    for i in range(out.size):
        out[i] = np.searchsorted(cumulative, fine_uniform(state) * cumulative[-1])


class Categorical:
    """Indices with probabilities proportional to exp(log_weights). The small ones come first, so none is rounded."""

    def __init__(self, log_weights: Array) -> None:
        self._order = np.argsort(log_weights, kind="stable")
        self._cumulative = np.cumsum(np.exp(log_weights[self._order] - log_weights.max()))

    def draw(self, rng: Rng, n: int) -> NDArray[np.int64]:
        ranks = np.empty(n, np.int64)
        _choose(rng.state, self._cumulative, ranks)
        return self._order[ranks]


class DiscreteTilt:
    """The tilt of a discrete law, as a table that is widened until its ends hold nothing."""

    def __init__(self, law: Any, theta: float) -> None:
        self.cumulant, self.mean = math.inf, math.nan
        (low, high), centre, reach = law.support, float(law.lower_quantile(math.log(2))), 64
        far = centre + math.copysign(_MOST_POINTS, theta)
        if low < far < high and theta * (far - centre) + float(law.logpdf(far)) > -_NEGLIGIBLE:
            return  # a heavy tail
        while reach <= _MOST_POINTS:
            meter.check()
            first, last = max(low, centre - reach), min(high, centre + reach)
            self._points = np.arange(first, last + 1)
            log_mass = law.logpdf(self._points)
            terms = theta * self._points + log_mass
            open_ends = [end for end, is_open in ((0, first > low), (-1, last < high)) if is_open]
            if all(log_mass[end] < -_DEEPEST and terms[end] < terms.max() - _NEGLIGIBLE for end in open_ends):
                break
            if open_ends == [-1] and theta < 0 and theta * last < terms.max() - _DEEPEST:
                break  # the tilt itself cuts off a heavy tail
            reach *= 4
        else:
            return
        if any(np.isneginf(log_mass[end]) for end in open_ends) and _cut_short(terms, theta):
            return
        self.cumulant = float(logsumexp(terms))
        self.mean = float(np.sum(self._points * np.exp(terms - self.cumulant)))
        self._index = Categorical(terms)

    def sample(self, rng: Rng, n: int) -> Array:
        return self._points[self._index.draw(rng, n)]


def _cut_short(terms: Array, theta: float) -> bool:
    """Whether the family's log mass underflowed while the tilted mass was still large."""
    finite = terms[np.isfinite(terms)]
    return bool(finite[-1 if theta > 0 else 0] > finite.max() - _NEGLIGIBLE)


class ContinuousTilt:
    """The tilt of a continuous law, on the scale of depth: t = ∓ln(2 × tail probability) from the median.

    With x(t) the quantile, E exp(θX) = ∫ exp(θ x(t) − |t|) dt / 2. The line is cut into cells on which θx varies
    little and Gauss-Legendre quadrature has converged.
    """

    def __init__(self, law: Any, theta: float) -> None:
        self._law, self._theta = law, theta
        self.cumulant, self.mean = math.inf, math.nan
        if not law.has_quick_quantile:
            return
        with warnings.catch_warnings(action="ignore"):
            coarse = np.concatenate([-self._reach(-1)[:0:-1], self._reach(1)])
            heights, end = theta * self._quantile(coarse) - np.abs(coarse), -1 if theta > 0 else 0
            is_open = math.isinf(law.support[end])
            if is_open and (abs(coarse[end]) < _DEEPEST / 2 or heights[end] >= heights.max() - _NEGLIGIBLE):
                return  # a heavy tail, or too strong a tilt
            edges = self._refine(coarse)
            if edges is None:
                return
            log_terms, x = self._quadrature(edges[:-1], edges[1:])
            total = float(logsumexp(log_terms))
            self.cumulant, self.mean = total, float(np.sum(x * np.exp(log_terms - total)))
            self._edges = edges
            log_mass, self._ceilings, _ = self._envelope(edges)
            self._cell = Categorical(log_mass + self._ceilings)

    def sample(self, rng: Rng, n: int) -> Array:
        out = np.empty(0)
        while out.size < n:
            tries = (n - out.size) * 5 // 4 + 8
            cell = self._cell.draw(rng, tries)
            left, right = self._edges[cell], self._edges[cell + 1]
            offset = -np.log1p(rng.random(tries) * np.expm1(left - right))
            x = self._quantile(np.where(left >= 0, left + offset, right - offset))
            out = np.concatenate([out, x[rng.standard_exponential(tries) >= self._ceilings[cell] - self._theta * x]])
        return out[:n]

    def _quantile(self, t: Array) -> Array:
        depth, upper, x = np.abs(t) + math.log(2), t > 0, np.empty(t.shape)
        x[upper], x[~upper] = self._law.upper_quantile(depth[upper]), self._law.lower_quantile(depth[~upper])
        return x

    def _reach(self, side: int) -> Array:
        """Distances from the median on one side, as far out as the family's quantiles can be believed."""
        t = np.concatenate([np.arange(0, 8, 0.5), np.geomspace(8, _DEEPEST, 40)])
        x = self._quantile(side * t)
        good = np.isfinite(x)
        if math.isinf(self._law.support[1 if side > 0 else 0]):
            log_tail = self._law.logsf(x) if side > 0 else self._law.logcdf(x)
            good &= np.abs(log_tail + t + math.log(2)) < 1e-3
        return t[np.logical_and.accumulate(good)]

    def _envelope(self, edges: Array) -> tuple[Array, Array, Array]:
        """Each cell's log probability, and the greatest and least θx in it."""
        exponent = self._theta * self._quantile(edges)
        inner = np.minimum(np.abs(edges[:-1]), np.abs(edges[1:]))
        log_mass = np.log(-np.expm1(-np.diff(edges)) / 2) - inner
        return log_mass, np.maximum(exponent[:-1], exponent[1:]), np.minimum(exponent[:-1], exponent[1:])

    def _quadrature(self, left: Array, right: Array) -> tuple[Array, Array]:
        half = (right - left)[:, None] / 2
        t = left[:, None] + half * (1 + _NODES)
        x = self._quantile(t)
        return self._theta * x - np.abs(t) + np.log(half * _WEIGHTS / 2), x

    def _refine(self, edges: Array) -> Array | None:
        tolerance = max(1e-11, self._law.accuracy / 100)
        while 1 < edges.size < _MOST_CELLS:
            meter.check()
            left, right, middle = edges[:-1], edges[1:], (edges[:-1] + edges[1:]) / 2
            log_mass, ceiling, floor = self._envelope(edges)
            least = logsumexp(log_mass + floor)
            matters = np.flatnonzero((log_mass + ceiling > least - _NEGLIGIBLE) & (right - left > 1e-12))
            whole, first, second = (
                np.exp(logsumexp(self._quadrature(a[matters], b[matters])[0], axis=1) - least)
                for a, b in ((left, right), (left, middle), (middle, right))
            )
            loose = ((ceiling - floor)[matters] > 0.25) & ((log_mass + ceiling)[matters] > least - 8)
            rough = matters[loose | ~(np.abs(whole - first - second) < tolerance)]
            if rough.size == 0:
                return edges
            edges = np.sort(np.concatenate([edges, middle[rough]]))
        return None
