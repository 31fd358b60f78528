"""Families that keep the inputs independent and suit what normal laws do not, each with its maximum likelihood fit."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.optimize import isotonic_regression
from scipy.special import log_ndtr, ndtr, ndtri_exp

from raresim_dist.estimators.limit_states.importance.mixing import Indices, Mask, choices, passed
from raresim_dist.estimators.limit_states.importance.weighted import WeightedSample
from raresim_dist.streams import Array, Rng

_LOWEST = -4.0  # of the histogram; below it the normal law has a mass of 3e-5
_HIGHEST = 37.0  # beyond it the tail leaves the doubles
# The rest are judgements, which trade a sharper fit against time and against rare heavy weights.
_BIN = 1 / 64
_MOST_CUTS = 500  # that are tried for one input
_MARGIN = 4  # a cut goes so many points' worth beyond the last point seen
# A cut that is a little too high leaves a sliver of the event with huge weights. So a small part of each chance
# goes to a lower cut, with so many times the tail or so many bins further down.
_FALLBACK = 0.02
_FALLBACK_TAIL = 1.5
_FALLBACK_BINS = 6


@dataclass(frozen=True)
class Betas:
    """For the inputs in `columns`, the quantile Φ(sign × z) has the law Beta(power, 1).

    For uniform inputs this is the Handbook's family; for exponential and Weibull ones it holds every change of
    scale, and for Pareto ones every change of index.
    """

    columns: Indices
    signs: Array
    powers: Array

    def move(self, points: Array, rows: Indices, rng: Rng) -> None:
        depths = np.maximum(rng.standard_exponential((len(rows), len(self.columns))) / self.powers, 1e-320)
        points[rows[:, None], self.columns] = self.signs * ndtri_exp(-depths)

    def log_ratio(self, points: Array) -> Array:
        return log_ndtr(points[:, self.columns] * self.signs) @ (self.powers - 1) + np.log(self.powers).sum()

    def seconds_per_point(self, dimension: int) -> float:
        return 4e-8 * len(self.columns)


def fit_betas(sample: WeightedSample, most: int) -> Betas:
    """For at most `most` inputs. −ln Φ(±z) is exponential, and the power is its rate."""
    weights, size = sample.weights()
    columns = _most_moved(weights @ sample.points, most)
    points = sample.points[:, columns]
    depths = np.maximum([-weights @ log_ndtr(points), -weights @ log_ndtr(-points)], 1e-300)
    gains = depths - 1 - np.log(depths)  # of the log likelihood, for each point
    signs = np.where(gains.argmax(axis=0) == 0, 1.0, -1.0)
    kept = _significant(gains.max(axis=0), size, sample.points.shape[1])
    return Betas(columns[kept], signs[kept], 1 / np.where(signs > 0, *depths)[kept])


@dataclass(frozen=True)
class Steps:
    """Each input in `columns` is, with its chance, drawn given that sign × z is above its cut.

    For inputs with two values, such as components that work or fail, this is the Bernoulli family. It also holds
    the best density for an event that asks each of many inputs to be large.
    """

    columns: Indices
    signs: Array
    cuts: Array
    chances: Array

    _SHARES = np.array([_FALLBACK, 1 - _FALLBACK])

    def move(self, points: Array, rows: Indices, rng: Rng) -> None:
        excess = rng.standard_exponential((len(rows), len(self.columns))) + np.log(self.chances)
        i, j = np.nonzero(excess > 0)  # and what is left of each is a new exponential
        log_tails = self._log_tails[choices(self._SHARES, rng, len(j)), j]
        points[rows[i], self.columns[j]] = -self.signs[j] * ndtri_exp(log_tails - excess[i, j])

    def log_ratio(self, points: Array) -> Array:
        rises = np.log(self._SHARES[:, None] * self.chances) - self._log_tails
        stairs = np.logaddexp.accumulate([np.log1p(-self.chances), *rises])
        values, cuts = points[:, self.columns] * self.signs, -ndtri_exp(self._log_tails)
        return stairs[0].sum() + sum((values > cuts[k]) @ (stairs[k + 1] - stairs[k]) for k in range(2))

    @property
    def _log_tails(self) -> Array:
        """Of the fallback cuts, and of the cuts themselves."""
        return np.minimum(log_ndtr(-self.cuts) + np.log([[_FALLBACK_TAIL], [1.0]]), 0)

    def seconds_per_point(self, dimension: int) -> float:
        return 1e-8 * len(self.columns) + 4e-8 * float(self.chances.sum())


def fit_steps(sample: WeightedSample, most: int) -> Steps:
    """The likeliest cut, and its chance, for each of at most `most` inputs."""
    weights, size = sample.weights()
    columns = _most_moved(means := weights @ sample.points, most)
    signs = np.copysign(1, means[columns])
    values = (sample.points[:, columns] * signs).T
    order = np.argsort(-values, axis=1)
    seen = weights[order].cumsum(axis=1)  # the weight at or above each value
    tried = np.linspace(0, len(sample) - 1, min(len(sample), _MOST_CUTS)).astype(int)
    order, seen = order[:, tried], seen[:, tried].clip(1e-300, 1 - 0.5 / size)
    log_tails = log_ndtr(-np.take_along_axis(values, order, axis=1)) + np.log1p(_MARGIN / (size * seen))
    log_tails = log_tails.clip(-700, np.log(seen) - 1e-9)
    gains = seen * (np.log(seen) - log_tails) + (1 - seen) * np.log((1 - seen) / -np.expm1(log_tails))
    kept = np.flatnonzero(_significant(gains.max(axis=1), size, 10 * len(means)))
    best = kept, gains.argmax(axis=1)[kept]
    chances = (seen[best] - np.exp(log_tails[best])) / -np.expm1(log_tails[best])
    return Steps(columns[kept], signs[kept], -ndtri_exp(log_tails[best]), chances)


@dataclass(frozen=True)
class Staircase:
    """Every input picks one of the ascending `cuts`, with its chance, and is drawn given that sign × z is above it.

    The first cut is −∞. Any rising g/φ can be had this way, so the family holds the exponential tilt of every law:
    it is for sums and other scores in which all inputs play the same part, or all those in `columns`.
    """

    sign: float
    cuts: Array
    chances: Array
    columns: Indices | None = None

    def move(self, points: Array, rows: Indices, rng: Rng) -> None:
        columns = np.arange(points.shape[1]) if self.columns is None else self.columns
        labels = choices(self.chances, rng, len(rows) * len(columns)).reshape(len(rows), len(columns))
        i, j = labels.nonzero()
        depths = rng.standard_exponential(len(i)) - log_ndtr(-self.cuts)[labels[i, j]]
        points[rows[i], columns[j]] = -self.sign * ndtri_exp(-depths)

    def log_ratio(self, points: Array) -> Array:
        points = points if self.columns is None else points[:, self.columns]
        stairs = np.logaddexp.accumulate(np.log(self.chances) - log_ndtr(-self.cuts))
        return stairs[passed(self.cuts[1:], self.sign * points.ravel())].reshape(points.shape).sum(axis=1)

    def seconds_per_point(self, dimension: int) -> float:
        return dimension * (1e-8 + 4e-10 * len(self.cuts) + 4e-8 * (1 - self.chances[0]))


def fit_staircase(sample: WeightedSample) -> Staircase:
    """Grenander's estimate, from a fine histogram of all inputs together."""
    weights, size = sample.weights()
    dimension = sample.points.shape[1]
    sign = math.copysign(1, (weights @ sample.points).sum())
    bins = (((sign * sample.points).clip(_LOWEST, _HIGHEST) - _LOWEST) / _BIN).astype(np.int64)
    seen = np.bincount(bins.ravel(), weights.repeat(dimension) / dimension)
    cuts = np.append(-np.inf, _LOWEST + _BIN * np.arange(1, len(seen)))
    masses = -np.diff(tails := ndtr(-cuts), append=0)
    ratios = isotonic_regression(seen / masses, weights=masses).x + 0.5 / (size * dimension)
    ratios += _FALLBACK * ratios.take(np.arange(len(ratios)) + _FALLBACK_BINS, mode="clip")
    chances = np.diff(ratios, prepend=0) * tails
    return Staircase(sign, cuts[chances > 0], chances[chances > 0] / chances[chances > 0].sum())


def _most_moved(means: Array, most: int) -> Indices:
    return np.sort(np.argsort(-np.abs(means), kind="stable")[:most])


def _significant(gains: Array, size: float, tries: float) -> Mask:
    """Whether a gain in log likelihood for each point is more than the best of so many `tries` on noise."""
    return size * gains > math.log(tries) + 1
