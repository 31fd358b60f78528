"""Mixtures of normal laws, and their fit by weighted maximum likelihood, which is what minimises cross-entropy."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from raresim_dist import meter
from raresim_dist.estimators.limit_states.importance.mixing import Indices, choices, log_mixture
from raresim_dist.estimators.limit_states.importance.optimal import unit
from raresim_dist.estimators.limit_states.importance.shrinkage import Slope, centre, shrink
from raresim_dist.estimators.limit_states.importance.weighted import WeightedSample
from raresim_dist.jit import kernel
from raresim_dist.models.static import blocks
from raresim_dist.streams import Array, Rng

# Judgements, which trade a closer fit against noise and time.
_MOST_COUPLED = 32  # inputs among which a full covariance is looked for
_POINTS_PER_SPREAD = 10  # independent points that it takes to fit one spread
_LEAST_SCALE = 0.1  # anything narrower goes on an axis, where the density is computed without cancellation
_LEAST_STRETCH = 1e-9
_LEAST_SHARE = 0.01  # of all components together, however light their regions seem


@dataclass(frozen=True)
class Normals:
    """Each component has a diagonal covariance and a correction of low rank.

    Component k takes a standard normal vector, stretches it along its own `ranks[k]` rows of `axes` (which are
    orthonormal), multiplies by scales[k], and adds means[k].
    """

    shares: Array
    means: Array
    scales: Array
    ranks: Indices
    axes: Array
    stretches: Array

    @classmethod
    def shifted(cls, means: Array, shares: Array | None = None) -> "Normals":
        """With unit covariances, and by default equal shares."""
        k = len(means)
        shares = np.full(k, 1 / k) if shares is None else shares
        return cls(shares, means, np.ones(means.shape), np.zeros(k, np.int64), means[:0], np.empty(0))

    @classmethod
    def mixed(cls, parts: Sequence["Normals"], shares: Array) -> "Normals":
        """A mixture of mixtures, as one."""
        arrays = [(share * part.shares, part.means, part.scales, part.ranks, part.axes, part.stretches)
                  for share, part in zip(shares, parts, strict=True)]  # fmt: skip
        return cls(*map(np.concatenate, zip(*arrays, strict=True)))

    def widened(self, power: float, evenness: float = 0.0) -> "Normals":
        """With every spread below 1 raised to `power`. At 0 none is left, so φ/g has moments of every order."""
        scales, stretches = (np.maximum(spread, spread**power) for spread in (self.scales, self.stretches))
        kept, k = stretches != 1, len(self.shares)
        ranks = np.bincount(np.arange(k).repeat(self.ranks)[kept], minlength=k)
        shares = (1 - evenness) * self.shares + evenness / k
        return Normals(shares, self.means, scales, ranks, self.axes[kept], stretches[kept])

    def move(self, points: Array, rows: Indices, rng: Rng) -> None:
        labels, ends = choices(self.shares, rng, len(rows)), self.ranks.cumsum()
        _move(points, rows, labels, self.means, self.scales, ends - self.ranks, ends, self.axes, self.stretches)

    def log_ratio(self, points: Array) -> Array:
        linear, square, *others = self._terms
        ratios = np.empty(len(points))
        for block in blocks(len(points), max(linear.shape)):
            columns = points[block].T
            forms = linear @ columns
            if square is not None:
                forms[: len(square)] += square @ (columns * columns)
            ratios[block] = _log_ratio(forms, self.shares, self.ranks, *others)
        return ratios

    def seconds_per_point(self, dimension: int) -> float:
        return 1e-9 * (5 * dimension + (len(self.shares) + len(self.axes)) * (3 + dimension / 10))

    @functools.cached_property
    def _terms(self) -> tuple[Any, ...]:
        linear, square, *others = _coefficients(self.means, self.scales, self.ranks, self.axes, self.stretches)
        return linear, square if np.count_nonzero(square) else None, *others


@kernel
def _coefficients(means: Array, scales: Array, ranks: Indices, axes: Array, stretches: Array) -> tuple[Array, ...]:
    """Of ln(g_k/φ) = constants[k] + linear[k]·z + square[k]·z² + Σ curvatures[a] (constants[a] + linear[a]·z)².

    The rows a of the axes come after the rows k of the components.
    """
    count, dimension = means.shape
    linear, square = np.empty((count + len(axes), dimension)), np.empty((count, dimension))
    constants, curvatures, first = np.zeros(len(linear)), np.zeros(len(linear)), count
    for k in range(count):
        for j in range(dimension):
            precision = 1 / scales[k, j] ** 2
            linear[k, j], square[k, j] = means[k, j] * precision, (1 - precision) / 2
            constants[k] -= math.log(scales[k, j]) + means[k, j] * linear[k, j] / 2
        for a in range(first, first + ranks[k]):
            stretch = stretches[a - count]
            constants[k] -= math.log(stretch)
            curvatures[a] = (1 - 1 / stretch**2) / 2
            for j in range(dimension):
                linear[a, j] = axes[a - count, j] / scales[k, j]
                constants[a] -= linear[a, j] * means[k, j]
        first += ranks[k]
    return linear, square, constants, curvatures


@kernel
def _log_ratio(forms: Array, shares: Array, ranks: Indices, constants: Array, curvatures: Array) -> Array:
    """`forms` has the terms in z of the formula above, with a column for each point. It is overwritten."""
    first = count = len(shares)
    for k in range(count):
        logs, constant = forms[k], constants[k]
        for i in range(logs.size):
            logs[i] += constant
        for a in range(first, first + ranks[k]):
            along, constant, curvature = forms[a], constants[a], curvatures[a]
            for i in range(logs.size):
                logs[i] += curvature * (constant + along[i]) ** 2
        first += ranks[k]
    return forms[0] if count == 1 else log_mixture(shares, forms[:count])


@kernel
def _move(points: Array, rows: Indices, labels: Indices, means: Array, scales: Array, starts: Indices, ends: Indices,
          axes: Array, stretches: Array) -> None:  # fmt: skip
    dimension = np.uint64(points.shape[1])
    for place in range(rows.size):
        i, k = np.uint64(rows[place]), np.uint64(labels[place])  # unsigned indices need no wrap-around check
        for axis in range(np.uint64(starts[k]), np.uint64(ends[k])):
            along = 0.0
            for j in range(dimension):
                along += axes[axis, j] * points[i, j]
            along *= stretches[axis] - 1
            for j in range(dimension):
                points[i, j] += along * axes[axis, j]
        for j in range(dimension):
            points[i, j] = means[k, j] + scales[k, j] * points[i, j]


def fit_normals(samples: Sequence[WeightedSample], slope: Slope | None) -> Normals:
    """One component for each sample, with a share in proportion to its weight."""
    means, scales, axes, stretches = zip(*(_component(sample, slope) for sample in samples), strict=True)
    logs = np.array([sample.log_total for sample in samples])
    shares = np.exp(logs - logs.max())
    shares = (1 - _LEAST_SHARE) * shares / shares.sum() + _LEAST_SHARE / len(samples)
    ranks, stacked = np.array([len(part) for part in stretches]), np.ascontiguousarray(np.concatenate(axes))
    return Normals(shares, np.array(means), np.array(scales), ranks, stacked, np.concatenate(stretches))


def _component(sample: WeightedSample, slope: Slope | None) -> tuple[Array, Array, Array, Array]:
    meter.check()
    weights, size = sample.weights()
    raw = weights @ sample.points
    mean, dimension = centre(raw, size, slope), len(raw)
    if size < _POINTS_PER_SPREAD:
        return mean, np.ones(dimension), np.empty((0, dimension)), np.empty(0)
    residuals = sample.points - mean
    variances = np.maximum(weights @ np.square(residuals), _LEAST_SCALE**2)
    logs = np.log(variances) + 1 / size  # which removes the bias of a logarithm
    scales = np.exp(shrink(logs, math.sqrt(2 / size))[0] / 2)
    count = min(dimension, _MOST_COUPLED, int(size / _POINTS_PER_SPREAD))
    basis = np.eye(dimension) if count == dimension else _basis(unit(mean * scales), abs(logs) + abs(raw), count)
    # Of the eigenvalues, only those count that lie outside the range that noise gives (Marchenko and Pastur).
    projected = (basis / scales) @ residuals.T
    variances, vectors = np.linalg.eigh((projected * weights) @ projected.T)
    stretches = np.sqrt(np.maximum(variances, _LEAST_STRETCH**2))
    kept = np.abs(stretches - 1) > (math.sqrt(count) + 1) / math.sqrt(size)
    return mean, scales, vectors.T[kept] @ basis, stretches[kept]


def _basis(outwards: Array, interest: Array, count: int) -> Array:
    """Orthonormal rows for the `count` inputs of most interest, and for the direction in which a region is thin."""
    basis = np.zeros((count, len(outwards)))
    basis[np.arange(count), np.argsort(-interest, kind="stable")[:count]] = 1
    return np.linalg.qr(np.vstack([outwards, basis]).T)[0].T if outwards.any() else basis
