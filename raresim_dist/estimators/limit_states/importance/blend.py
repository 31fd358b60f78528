"""A mixture of densities from several families, and the shares that give it the least variance."""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, fields
from typing import Any, get_args

import numpy as np

from raresim_dist.estimators.limit_states.importance.edges import Edges
from raresim_dist.estimators.limit_states.importance.jumps import Jumps
from raresim_dist.estimators.limit_states.importance.mixing import choices, log_mixture
from raresim_dist.estimators.limit_states.importance.normals import Normals
from raresim_dist.estimators.limit_states.importance.products import Betas, Staircase, Steps
from raresim_dist.estimators.limit_states.importance.target import Cloud
from raresim_dist.streams import Array, Rng

# A density g of standard normal space. `move` turns some rows of standard normals into points from g, and
# `log_ratio` gives ln(g/φ) at any points.
Density = Normals | Betas | Steps | Staircase | Jumps | Edges

GUARD = "defensive"  # the part that is nowhere narrower than φ
GUARD_SHARE = 0.1


@dataclass(frozen=True)
class Blend:
    parts: Mapping[str, Density]
    shares: Array

    @classmethod
    def even(cls, parts: Mapping[str, Density]) -> "Blend":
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
            [name, share, type(part).__name__, [getattr(part, field.name) for field in fields(part)]]
            for (name, part), share in zip(self.parts.items(), self.shares, strict=True)
        ]

    @classmethod
    def from_stored(cls, stored: Sequence[Any]) -> "Blend":
        kinds = {kind.__name__: kind for kind in get_args(Density)}
        parts = {name: kinds[kind](*values) for name, _, kind, values in stored}
        return cls(parts, np.array([share for _, share, *_ in stored]))


def best_blend(parts: Mapping[str, Density], cloud: Cloud) -> tuple[Blend, float]:
    """The shares that minimise the relative variance, a convex problem, and that variance as `cloud` shows it.

    It is the mean of payoff × φ/g over the target density, divided by the answer, less 1. A part that gains
    little is left out, to save time.
    """
    log_ratios = np.array([part.log_ratio(cloud.points) for part in parts.values()])
    largest = log_ratios.max(axis=0)
    ratios = np.exp(np.maximum(log_ratios - largest, -100))
    terms = np.exp(np.minimum(cloud.logs + cloud.log_payoffs - largest - 2 * cloud.log_total, 300))
    guard = GUARD_SHARE * np.array([name == GUARD for name in parts])

    def shares(free: Array) -> Array:
        return guard + (1 - GUARD_SHARE) * free / free.sum()

    def variance(free: Array) -> float:
        return max(float(terms @ (1 / (shares(free) @ ratios))) - 1, 0)

    free = np.full(len(parts), 1 / len(parts))
    for _ in range(20):
        free *= (ratios @ (terms / (shares(free) @ ratios) ** 2)) ** 0.8 + math.ulp(1)
        free = free / free.sum() + 1e-9
    least = variance(free)
    for place in np.argsort(free, kind="stable")[:-1]:
        if variance(fewer := free * (np.arange(len(free)) != place)) <= 1.05 * least:
            free = fewer
    best = shares(free)
    kept = {name: part for (name, part), share in zip(parts.items(), best, strict=True) if share}
    return Blend(kept, best[best > 0]), variance(free)
