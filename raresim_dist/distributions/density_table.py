"""Both tails of a continuous law and their inverses, as a table made from its density alone.

Each tail is summed from its far end in logarithms, so it keeps its relative accuracy. Cubic Hermite pieces join the
nodes, in both directions, as in Hörmann and Leydold, "Continuous random variate generation by fast numerical
inversion" (2003), but with the depth, −ln(tail probability), in place of the probability.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.interpolate import PPoly

from raresim_dist.distributions.log_density import (
    NARROWEST,
    NOTHING,
    LogDensity,
    LogDistance,
    LogFunction,
    last_positive,
)
from raresim_dist.streams.lanes import Array

UPPER, LOWER = 1, -1
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)
_FALL = 1.5  # of the log density over a cell; six nodes integrate that to 1e-13
_TOLERANCE = 3e-9  # of the cubics, in the depth; a judgement that trades the size of the table for digits
_LEAST_ERROR = 1e-7  # of a tail, with room for the errors of the series and of both cubics
_USUAL_DEPTHS = np.arange(1.0, 8)  # where a table's accuracy is read
_TRUSTED = 1e-3  # the relative error of a tail up to which it counts as known; a judgement


class _OneTail:
    """The tail on one side of the centre, with the mass that the density gives it."""

    def __init__(self, density: LogDensity) -> None:
        self.density, self.axis = density, density.axis
        panels = np.arange(density.errors.size)
        samples = density.on(panels, np.linspace(density.edges[:-1], density.edges[1:], 9, axis=1))
        falls = 8 * np.abs(np.diff(np.maximum(samples, NOTHING - 40))).max(axis=1)
        counts = np.ceil(falls / _FALL).astype(int) + 3
        self._panel = np.repeat(panels, counts)
        self._t = np.interp(np.arange(counts.sum() + 1), np.append(0, np.cumsum(counts)), density.edges)
        masses = np.logaddexp.reduce(self._terms(self._panel, self._t[:-1], self._t[1:])[1], axis=1)
        rest = float(density(self._t[-1:])[0]) - math.log(density.rate)
        self._depths = -np.logaddexp.accumulate(np.append(masses, rest)[::-1])[::-1]
        errors = np.append(masses + np.log(density.errors[self._panel]), -math.inf if density.is_complete else rest)
        self._errors = np.exp(np.logaddexp.accumulate(errors[::-1])[::-1] + self._depths)
        self.log_mass, self.last_depth = -float(self._depths[0]), float(self._depths[-1])

    def __getstate__(self) -> dict[str, Any]:
        return {"density": self.density}

    def __setstate__(self, state: dict[str, Any]) -> None:
        with np.errstate(all="ignore"):
            _OneTail.__init__(self, state["density"])

    def depth(self, x: Array) -> Array:
        t = self.axis.t(x)
        return np.where(t == math.inf, math.inf, self._cubics[0](t))

    def quantile(self, depth: Array) -> Array:
        return self.axis.x(np.where(depth == math.inf, math.inf, self._cubics[1](depth)))

    def error(self, depth: Array) -> Array:
        """The relative error of the tail that the density's own noise causes."""
        return np.interp(depth, self._depths, self._errors)

    @property
    def trusted_depth(self) -> float:
        """Noise that the rounding of x explains, next to a bound, is no fault of the density."""
        x = self.axis.x(self._t)
        rounding = np.spacing(np.abs(x)) / np.exp(self.axis.log_stretch(x)) * np.gradient(self._depths, self._t)
        return float(self._depths[self._errors > _TRUSTED + 10 * np.nan_to_num(rounding)].min(initial=math.inf))

    def moment(self, order: int, about: float) -> float:
        """∫ (x − about)**order over this tail; infinite if the integrand has not died away at the last node."""
        t, logs = self._terms(self._panel, self._t[:-1], self._t[1:])
        distances = self.axis.x(t) - about
        terms = np.sign(distances) ** order * np.exp(logs + order * np.log(np.abs(distances)))
        last = np.float64(self.axis.x(self._t[-1:])[0] - about)
        rest = np.sign(last) ** order * np.exp(order * np.log(np.abs(last)) - self.last_depth)
        if math.isinf(self.axis.bound) and not abs(rest) < 1e-4 * np.abs(terms).sum():
            return self.axis.side**order * math.inf
        return float(terms.sum() + rest)

    def _terms(self, panel: NDArray[np.intp], left: Array, right: Array) -> tuple[Array, Array]:
        """The nodes of Gauss's rule on each cell, and the logarithms of its terms."""
        half = (right - left)[:, None] / 2
        t = left[:, None] + half * (1 + _NODES)
        return t, self.density.on(panel, t) + np.log(half * _WEIGHTS)

    @functools.cached_property
    def _cubics(self) -> tuple[PPoly, PPoly]:
        """From t to the depth, and back. A cell is halved until both are right at its middle."""
        panel, done = self._panel, []
        t, depth = (np.column_stack([ends[:-1], ends[1:]]) for ends in (self._t, self._depths))
        while panel.size:
            middle = t.mean(axis=1)
            mass = np.logaddexp.reduce(self._terms(panel, middle, t[:, 1])[1], axis=1)
            between = np.clip(-np.logaddexp(-depth[:, 1], mass), depth[:, 0], depth[:, 1])
            slopes = np.exp(self.density.on(panel, t) + depth)
            forward, back = _hermite(t, depth, slopes), _hermite(depth, t, 1 / slopes)
            there_and_back = np.polyval(forward, np.polyval(back, between - depth[:, 0]) - t[:, 0])
            errors = np.maximum(
                np.abs(np.polyval(forward, middle - t[:, 0]) - between), np.abs(there_and_back - between)
            )
            rough = (
                (errors > _TOLERANCE) & (middle - t[:, 0] > 1e-14 * middle + NARROWEST) & (depth[:, 0] < -NOTHING - 20)
            )
            done.append(np.vstack([t.T, depth.T, forward, back])[:, ~rough])
            panel = np.tile(panel[rough], 2)
            t, depth = _halved(t[rough], middle[rough]), _halved(depth[rough], between[rough])
        cells = np.hstack(done)
        cells = cells[:, np.argsort(cells[0])]
        end, rate = float(self._t[-1]), self.density.rate
        return (
            _joined(cells[0], cells[1], cells[4:8], [0, 0, rate, self.last_depth]),
            _joined(cells[2], cells[3], cells[8:], [0, 0, 1 / rate, end]),
        )


def _hermite(x: Array, y: Array, slopes: Array) -> Array:
    """The cubic through both ends of each cell. Slopes of at most three times the secant's keep it monotone."""
    width = x[:, 1] - x[:, 0]
    secant = (y[:, 1] - y[:, 0]) / width
    first, last = np.minimum(slopes.T, 3 * secant)
    return np.array([(first + last - 2 * secant) / width**2, (3 * secant - 2 * first - last) / width, first, y[:, 0]])


def _halved(ends: Array, middle: Array) -> Array:
    return np.column_stack([np.append(ends[:, 0], middle), np.append(middle, ends[:, 1])])


def _joined(left: Array, right: Array, cubics: Array, onwards: list[float]) -> PPoly:
    kept = right > left
    return PPoly.construct_fast(
        np.ascontiguousarray(np.column_stack([cubics[:, kept], onwards])), np.append(left[kept], right[-1] + [0, 1])
    )


class DensityTable:
    """The law with the log density `logpdf`. A `side` is UPPER for P(X > x), or LOWER for P(X ≤ x).

    The quartiles need only be rough. With `find_bounds`, the density may end inside `support`.
    """

    @np.errstate(all="ignore")
    def __init__(self, logpdf: LogFunction, support: tuple[float, float], quartiles: Sequence[float] | Array,
                 breaks: ArrayLike = (), tolerance: float = 1e-9, find_bounds: bool = False) -> None:  # fmt: skip
        axes = _axes(support, quartiles)
        if find_bounds:
            axes = _axes((last_positive(logpdf, axes[0]), last_positive(logpdf, axes[1])), quartiles)
        lower, upper = (_OneTail(LogDensity(logpdf, axis, np.array(breaks, float), tolerance)) for axis in axes)
        self._tails, self._centre = {LOWER: lower, UPPER: upper}, upper.axis.centre
        self.support = lower.axis.bound, upper.axis.bound
        self.log_total = float(np.logaddexp(lower.log_mass, upper.log_mass))
        """Of the density's integral, by which all else is divided."""
        self.mass = math.exp(min(self.log_total, 700))
        self.accuracy = max(_LEAST_ERROR, 10 * float(upper.error(_USUAL_DEPTHS).max()))
        self.smallest_tail = math.exp(-max(min(lower.trusted_depth, upper.trusted_depth) + self.log_total, 0))

    @np.errstate(all="ignore")
    def log_tail(self, side: int, x: Array) -> Array:
        outer, logs = side * (x - self._centre) > 0, np.empty(x.shape)
        logs[outer] = -self._tails[side].depth(x[outer]) - self.log_total
        logs[~outer] = np.log1p(-np.exp(-self._tails[-side].depth(x[~outer]) - self.log_total))
        return logs

    @np.errstate(all="ignore")
    def quantile(self, side: int, depth: Array) -> Array:
        outer, x = depth >= self.log_total - self._tails[side].log_mass, np.empty(depth.shape)
        x[outer] = self._tails[side].quantile(depth[outer] - self.log_total)
        x[~outer] = self._tails[-side].quantile(-np.log(-np.expm1(-depth[~outer])) - self.log_total)
        return np.clip(x, -np.finfo(float).max, np.finfo(float).max)

    @np.errstate(all="ignore")
    def logpdf(self, x: Array) -> Array:
        logs, inside = np.full(x.shape, -math.inf), (self.support[0] < x) & (x < self.support[1])
        for tail, here in ((self._tails[LOWER], x < self._centre), (self._tails[UPPER], x >= self._centre)):
            at = x[inside & here]
            logs[inside & here] = tail.density(tail.axis.t(at)) - tail.axis.log_stretch(at) - self.log_total
        return logs

    @np.errstate(all="ignore")
    def moment(self, order: int, about: float = 0.0) -> float:
        return sum(tail.moment(order, about) for tail in self._tails.values()) / self.mass

    @np.errstate(all="ignore")
    def confirms(self, side: int, log_tail: LogFunction, quantile: LogFunction) -> bool:
        """Whether these two agree with the table wherever it is known, but for the rounding of x."""
        tail = self._tails[side]
        for probes in _PROBES:
            depth = probes[probes < min(tail.last_depth, tail.trusted_depth) - 1]
            slack, x = _AGREEMENT + 10 * tail.error(depth), self.quantile(side, depth)
            blur = side * _ROUNDINGS * np.spacing(np.abs(x))
            found = -self.log_tail(side, quantile(depth) + np.outer([-1, 1], blur))
            near = -self.log_tail(side, x + np.outer([-1, 1], blur))
            if not (_within(depth, found, slack) and _within(-log_tail(x), near, slack)):
                return False
        beyond = _PROBES[-1][_PROBES[-1] > tail.last_depth]  # quantiles there must at least lie beyond the table
        return not np.any(self.log_tail(side, quantile(beyond)) > 1 - min(tail.last_depth, tail.trusted_depth))


_PROBES = np.array([1.5, 3, 6, 9, 11.9]), np.array([16.0, 22, 28, 34, 45]), np.array([70.0, 110, 170, 250, 400, 680])
_AGREEMENT = 1e-4  # in the depth; an error of this size is far inside the interval of any run
_ROUNDINGS = 16  # the doubles by which a sound formula may miss


def _within(values: Array, ends: Array, slack: Array) -> bool:
    return bool(np.all((ends[0] - slack <= values) & (values <= ends[1] + slack)))


def _axes(support: tuple[float, float], quartiles: Sequence[float] | Array) -> tuple[LogDistance, LogDistance]:
    (low, high), (first, centre, third) = support, map(float, quartiles)
    spread = third - first if 0 < third - first < math.inf else 1.0
    crowded = [bound for bound in support if abs(centre - bound) <= 1e-9 * abs(bound) + 1e-200 < math.inf]
    if crowded or not low < centre < high:  # half of the mass is all but on a bound
        step = min(max(spread, 1e-3 * abs(centre), 1e-3), (high - low) / 2)
        centre = float(np.clip(np.nan_to_num(centre), low + step, high - step))
    scale = min(spread, centre - low, high - centre)
    return LogDistance(centre, scale, low), LogDistance(centre, scale, high)
