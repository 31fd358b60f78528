"""A mixture of densities from several families, and the shares that give it the least variance."""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from raresim_dist.estimators.limit_states.half_spaces import HalfSpaces
from raresim_dist.estimators.limit_states.importance.mixing import choices, log_mixture
from raresim_dist.estimators.limit_states.importance.normals import Normals
from raresim_dist.estimators.limit_states.importance.products import Betas, Staircase, Steps
from raresim_dist.estimators.limit_states.importance.shifts import RandomShifts
from raresim_dist.estimators.limit_states.importance.weighted import WeightedSample
from raresim_dist.streams import Array, Rng

# A density g of standard normal space. `move` turns some rows of standard normals into points from g, and
# `log_ratio` gives ln(g/φ) at any points.
Density = Normals | Betas | Steps | Staircase | RandomShifts | HalfSpaces

_STORED_NAMES: dict[type[Density], str] = {  # as plans in ledgers have them
    Normals: "Normals",
    Betas: "Betas",
    Steps: "Steps",
    Staircase: "Staircase",
    RandomShifts: "Jumps",
    HalfSpaces: "Edges",
}

DEFENSIVE = "defensive"  # the part that is nowhere narrower than φ
DEFENSIVE_SHARE = 0.1  # a judgement: it adds at most a ninth to the second moment of the other parts
LOG_CEILING = 300  # of a weight, so that its square is still a double
# Judgements, which trade the last few per cent of variance against time.
_ITERATIONS = 20
_DAMPING = 0.8  # the power of the multiplicative update
_TOLERATED = 1.05  # the factor by which leaving parts out may raise the variance


@dataclass(frozen=True)
class DefensiveMixture:
    """The importance density: named parts and their shares. One part is wide, which keeps the variance finite."""

    parts: Mapping[str, Density]
    shares: Array

    @classmethod
    def even(cls, parts: Mapping[str, Density]) -> "DefensiveMixture":
        return cls(parts, np.full(len(parts), 1 / len(parts)))

    def draw(self, rng: Rng, n: int, dimension: int) -> Array:
        parts, shares = self._merged
        points, labels = rng.standard_normal((n, dimension)), choices(shares, rng, n)
        for label, part in enumerate(parts):
            part.move(points, (labels == label).nonzero()[0], rng)
        return points

    def log_ratio(self, points: Array) -> Array:
        parts, shares = self._merged
        if not len(points):
            return np.empty(0)
        ratios = [part.log_ratio(points) for part in parts]
        return ratios[0] if len(parts) == 1 else log_mixture(shares, np.array(ratios))

    def relative_variance(self, sample: WeightedSample) -> float:
        """That of one replication, as a `sample` of the optimal density shows it."""
        return _variance(float(_moment_terms(sample, self.log_ratio(sample.points)).sum()))

    def seconds_per_point(self, dimension: int) -> float:
        """The nominal cost of moving and weighing a point."""
        return 5e-8 + sum(part.seconds_per_point(dimension) for part in self._merged[0])

    @functools.cached_property
    def _merged(self) -> tuple[list[Density], Array]:
        """The parts and their shares, with all normal mixtures as one, which is faster."""
        normal = np.array([isinstance(part, Normals) for part in self.parts.values()])
        mixtures = [part for part in self.parts.values() if isinstance(part, Normals)]
        others = [part for part in self.parts.values() if not isinstance(part, Normals)]
        total = self.shares[normal].sum()
        mixture = mixtures[0] if len(mixtures) == 1 else Normals.mixed(mixtures, self.shares[normal] / total)
        return [mixture, *others], np.array([total, *self.shares[~normal]])

    def stored(self) -> list[Any]:
        return [
            [name, share, _STORED_NAMES[type(part)], [getattr(part, field.name) for field in fields(part)]]
            for (name, part), share in zip(self.parts.items(), self.shares, strict=True)
        ]

    @classmethod
    def from_stored(cls, stored: Sequence[Any]) -> "DefensiveMixture":
        kinds = {name: kind for kind, name in _STORED_NAMES.items()}
        parts = {name: kinds[kind](*values) for name, _, kind, values in stored}
        return cls(parts, np.array([share for _, share, *_ in stored]))


def _moment_terms(sample: WeightedSample, log_ratios: Array) -> Array:
    """They add up to g's relative second moment: the optimal density's mean of payoff × φ/g, over the answer."""
    return np.exp(np.minimum(sample.logs + sample.log_payoffs - log_ratios - 2 * sample.log_total, LOG_CEILING))


def _variance(relative_moment: float) -> float:
    return max(relative_moment - 1, 0)


def best_mixture(parts: Mapping[str, Density], sample: WeightedSample) -> tuple[DefensiveMixture, float]:
    """The shares that minimise the relative variance, a convex problem, and that variance as `sample` shows it.

    A part that gains little is left out, to save time.
    """
    log_ratios = np.array([part.log_ratio(sample.points) for part in parts.values()])
    largest = log_ratios.max(axis=0)
    ratios = np.exp(np.maximum(log_ratios - largest, -100))
    terms = _moment_terms(sample, largest)
    defensive = np.array([DEFENSIVE_SHARE if name == DEFENSIVE else 0.0 for name in parts])

    def shares(free: Array) -> Array:
        return defensive + (1 - DEFENSIVE_SHARE) * free / free.sum()

    def variance(free: Array) -> float:
        return _variance(float(terms @ (1 / (shares(free) @ ratios))))

    free = np.full(len(parts), 1 / len(parts))
    for _ in range(_ITERATIONS):
        free *= (ratios @ (terms / (shares(free) @ ratios) ** 2)) ** _DAMPING + math.ulp(1)
        free = free / free.sum() + 1e-9
    least = variance(free)
    for place in np.argsort(free, kind="stable")[:-1]:
        fewer = free.copy()
        fewer[place] = 0
        if variance(fewer) <= _TOLERATED * least:
            free = fewer
    best = shares(free)
    kept = {name: part for (name, part), share in zip(parts.items(), best, strict=True) if share}
    return DefensiveMixture(kept, best[best > 0]), variance(free)
