"""The log density on one side of a centre, as piecewise Chebyshev series from few values of it.

The variable t is the logarithm of the distance from the centre far out, and minus that of the distance from a finite
bound close to it. So a power law at either kind of end is a straight line, and a few dozen panels reach 1e-300.
Panels are halved until their series converge, as in Trefethen, "Approximation Theory and Approximation Practice".
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import chebyshev
from numpy.typing import NDArray

from raresim_dist.streams.lanes import Array

LogFunction = Callable[[Array], Array]

NOTHING = -760.0  # a log density that is below the smallest double, exp(−745), with room to spare
NARROWEST = 1e-100  # of a panel or a cell, at a pole in the centre; its square must not underflow
_SUBNORMAL = -705.0  # a density that was not computed in logarithms loses its digits from here down
_NODES = chebyshev.chebpts1(16)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, _NODES.size - 1)).T
_FIRST_EDGES = np.array([0, 0.5, 1, 1.5, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128, 192, 256, 384, 512])
_CLOSEST = 2.0**-42  # to a bound, relative to its size: a thousand doubles are left
_LAST_GAP = 16.0  # in t, so ten million scales out: a density that returns after that has overflowed
_MOST_PANELS = 4096  # in one round of halving; a judgement, which bounds the time that a noisy density takes


@dataclass(frozen=True)
class LogDistance:
    """t = ln(1 + y/scale) − ln(1 − y/w) at the distance y from the centre, if `bound` is at the distance w."""

    centre: float
    scale: float
    bound: float

    @property
    def side(self) -> float:
        return math.copysign(1, self.bound - self.centre)

    @property
    def end(self) -> float:
        """The last t at which doubles can still tell points apart."""
        if math.isinf(self.bound):
            return min(700.0, 700 - math.log(self.scale))
        return min(700.0, float(self.t(np.array(self.bound - self.side * max(_CLOSEST * abs(self.bound), 1e-305)))))

    def x(self, t: Array) -> Array:
        if math.isinf(self.bound):
            return self.centre + self.side * self.scale * np.expm1(t)
        width, shrink = abs(self.bound - self.centre), np.exp(-t)
        divisor = shrink / self.scale + 1 / width
        gone, left = -np.expm1(-t) / divisor, shrink * ((width / self.scale + 1) / divisor)
        return np.where(gone < left, self.centre + self.side * gone, self.bound - self.side * left)

    def t(self, x: Array) -> Array:
        outward = np.log1p(np.abs(x - self.centre) / self.scale)
        if math.isinf(self.bound):
            return outward
        left = np.maximum(self.side * (self.bound - x), 0)
        return outward + math.log(abs(self.bound - self.centre)) - np.log(left)

    def log_stretch(self, x: Array) -> Array:
        """ln |dx/dt|."""
        return -np.logaddexp(-np.log(self.scale + np.abs(x - self.centre)), -np.log(np.abs(self.bound - x)))


class LogDensity:
    """Of t. Panel i runs from edges[i] to edges[i + 1], and its series is good to about errors[i].

    `breaks` are points where the density may jump or peak. Beyond the last panel it goes on falling at the `rate`.
    """

    def __init__(self, logpdf: LogFunction, axis: LogDistance, breaks: Array, tolerance: float) -> None:
        def exact(t: Array) -> Array:
            x = axis.x(t)
            logs = logpdf(x.ravel()).reshape(x.shape) + axis.log_stretch(x)
            return np.where(logs < math.inf, logs, -math.inf)

        self.axis = axis
        marks = axis.t(breaks[axis.side * (breaks - axis.centre) > 0])
        edges, last_gap = np.unique([*_FIRST_EDGES, *marks, axis.end]), marks.max(initial=_LAST_GAP)
        edges = edges[edges <= axis.end]
        end = _last_above(lambda t: exact(t) > NOTHING, edges, last_gap)
        if -746 < float(logpdf(axis.x(np.array([end])))[0]) < _SUBNORMAL:
            end = _last_above(lambda t: (exact(t) > NOTHING) & (logpdf(axis.x(t)) > _SUBNORMAL), edges, last_gap)
        self.edges, self.series, self.errors = _panels(exact, axis, np.append(edges[edges < end], end), tolerance)
        last = axis.t(axis.x(np.array([end - min(2, end / 8), end])))
        rate = -float((np.diff(exact(last)) / np.diff(last))[0])
        falls = 0 < rate < math.inf
        self.rate = rate if falls else 1.0
        self.is_complete = end == axis.end and falls

    def on(self, panel: NDArray[np.intp], t: Array) -> Array:
        """Row i of `t` lies in panel[i]."""
        left, right = self.edges[panel, None], self.edges[panel + 1, None]
        across = (2 * t - left - right) / (right - left)
        return np.asarray(chebyshev.chebval(across, self.series[panel].T[..., None], tensor=False), float)

    def __call__(self, t: Array) -> Array:
        inside = np.minimum(t, self.edges[-1])
        panel = np.searchsorted(self.edges[1:-1], inside)
        return self.on(panel, inside[:, None])[:, 0] - self.rate * (t - inside)


def _last_above(holds: Callable[[Array], NDArray[np.bool_]], edges: Array, last_gap: float) -> float:
    """The greatest t at which `holds`, to a thousandth of the gap between two edges."""
    middles = (edges[:-1] + edges[1:]) / 2
    points = np.sort(np.concatenate([edges, middles]))
    held = holds(points)
    last = np.flatnonzero(held & np.logical_and.accumulate(held | (points <= last_gap))).max(initial=0)
    if last == points.size - 1:
        return float(points[-1])
    for _ in range(3):
        points = np.linspace(points[last], points[last + 1], 9)
        last = np.flatnonzero(holds(points[1:-1])).max(initial=-1) + 1
    return float(points[last] or points[1])


def _panels(exact: LogFunction, axis: LogDistance, edges: Array, tolerance: float) -> tuple[Array, Array, Array]:
    """A kink or a jump spoils one half of a panel. If both stay bad, time after time, the density is noisy there."""
    left, right = edges[:-1], edges[1:]
    before, failures = np.full(left.size, math.inf), np.zeros(left.size)
    done: list[tuple[Array, Array, Array]] = []
    while left.size:
        width = right - left
        logs = exact(left[:, None] + width[:, None] * (1 + _NODES) / 2)
        empty, logs = logs.max(axis=1) < NOTHING, np.maximum(logs, 10 * NOTHING)
        series = logs @ _TO_SERIES
        errors = np.where(empty, 0, np.abs(series[:, -3:]).max(axis=1))
        if done:
            both_bad = (errors > np.maximum(before / 8, tolerance)).reshape(2, -1).all(axis=0)
            failures = np.where(np.tile(both_bad, 2), failures + 1, 0)
        x = axis.x(right)
        rounding = np.spacing(np.abs(x)) / np.exp(axis.log_stretch(x))  # of x, in units of t
        share = np.minimum(100 * width * np.exp(np.maximum(logs.max(axis=1), 0)), 1)  # roughly, of the tail there
        good = errors * share < tolerance + rounding * (1 + np.abs(series[:, 1]) / width)
        noisy = failures >= np.where(errors < 1e-4, 2, 6)
        final = (
            good | noisy | (width < 1e-13 * right + np.clip(rounding, NARROWEST, 1e-13)) | (left.size > _MOST_PANELS)
        )
        wild = empty | (errors > 0.1)  # its series could overshoot, so its mean stands in
        series[wild] = 0
        series[wild, 0] = np.logaddexp.reduce(logs[wild], axis=1) - math.log(_NODES.size)
        done.append((left[final], series[final], errors[final]))
        left, right, middle = left[~final], right[~final], (left + right)[~final] / 2
        left, right = np.append(left, middle), np.append(middle, right)
        before, failures = np.tile(errors[~final], 2), np.tile(failures[~final], 2)
    left, series, errors = (np.concatenate(column) for column in zip(*done, strict=True))
    order = np.argsort(left)
    return np.append(left[order], edges[-1]), series[order], errors[order]


def last_positive(logpdf: LogFunction, axis: LogDistance) -> float:
    """The bound of a density that ends before its stated one, not by underflow; otherwise the stated one."""
    points = axis.x(np.linspace(0, min(axis.end, 24), 385))
    last = np.flatnonzero(logpdf(points) > -math.inf).max(initial=0)
    if last == points.size - 1:
        return axis.bound
    for _ in range(11):  # 64 parts each time, down to neighbouring doubles
        points = np.linspace(points[last], points[last + 1], 65)
        last = np.flatnonzero(logpdf(points[:-1]) > -math.inf).max(initial=0)
    if not logpdf(points[last : last + 1])[0] > _SUBNORMAL:
        return axis.bound
    bound = float(points[last + 1])
    return 0.0 if abs(bound) < 1e-18 * axis.scale else bound
