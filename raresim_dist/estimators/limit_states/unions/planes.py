"""Parts of an event that are half-spaces of standard normal space, as the limits of a linear system are.

Sampling from their mixture, each in proportion to its probability, is the at-least-one-event sampler of Owen, Maximov
and Chertkov, "Importance sampling the union of rare events with an application to power systems analysis". Its
relative variance is below the number of half-spaces, and near 0 if they seldom hold together.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import log_ndtr, logsumexp

from raresim_dist.estimators.limit_states.importance.defensive import (
    DEFENSIVE,
    DEFENSIVE_SHARE,
    DefensiveMixture,
    Density,
)
from raresim_dist.estimators.limit_states.importance.mixing import Indices, Mask
from raresim_dist.estimators.limit_states.importance.normals import Normals
from raresim_dist.estimators.limit_states.importance.tangents import with_twins
from raresim_dist.streams import Array, Rng

Fails = Callable[[Array, Indices], Mask]
"""Whether each point fails, given the number of the direction for which it is tried."""

_RUNGS = (1.0, 2.0, 3.0, 4.5, 6.5, 9.0, 13.0, 19.0, 27.0, 37.0)  # distances; beyond the last, probabilities underflow
_HALVINGS = 9  # leave at most 0.02 between the last rungs, and 0.004 at the usual distances
_TRIES = 8  # on either side of an edge; a region that agrees with a half-space at half of its points passes 1 in 256
_EVEN_SHARE = 0.05  # a judgement: it gives each half-space some hits, and costs a twentieth


@dataclass(frozen=True)
class Planes:
    """The half-spaces directions[k]·z ≥ distances[k]."""

    distances: Array
    directions: Array

    def __len__(self) -> int:
        return len(self.distances)

    def __getitem__(self, chosen: Mask | Indices) -> "Planes":
        return Planes(self.distances[chosen], self.directions[chosen])

    def __add__(self, other: "Planes") -> "Planes":
        return Planes(np.append(self.distances, other.distances), np.vstack([self.directions, other.directions]))

    @classmethod
    def none(cls, dimension: int) -> "Planes":
        return cls(np.empty(0), np.empty((0, dimension)))

    @property
    def log_probabilities(self) -> Array:
        return np.asarray(log_ndtr(-self.distances))

    @property
    def log_total(self) -> float:
        return float(logsumexp(self.log_probabilities)) if len(self) else -np.inf

    def hold(self, points: Array) -> Mask:
        return np.asarray((points @ self.directions.T >= self.distances).any(axis=1))

    def proposal(self) -> DefensiveMixture:
        shares = (1 - _EVEN_SHARE) * np.exp(self.log_probabilities - self.log_total) + _EVEN_SHARE / len(self)
        shifted = Normals.shifted(self.distances[:, None] * self.directions, shares)
        parts: dict[str, Density] = {
            DEFENSIVE: shifted,
            "half_spaces": with_twins(self.distances, shares, self.directions),
        }
        return DefensiveMixture(parts, np.array([DEFENSIVE_SHARE, 1 - DEFENSIVE_SHARE]))


def along(directions: Array, fails: Fails) -> Planes:
    """With the distance at which a ray from the origin first fails, or ∞ if it does not."""
    low, high = np.zeros(len(directions)), np.full(len(directions), np.inf)
    for rung in _RUNGS:
        if not len(open_rays := np.flatnonzero(np.isinf(high) & directions.any(axis=1))):
            break
        failed = fails(rung * directions[open_rays], open_rays)
        high[open_rays[failed]], low[open_rays[~failed]] = rung, rung
    rays = np.flatnonzero(np.isfinite(high))
    for _ in range(_HALVINGS if len(rays) else 0):
        middle = (low[rays] + high[rays]) / 2
        failed = fails(middle[:, None] * directions[rays], rays)
        high[rays[failed]], low[rays[~failed]] = middle[failed], middle[~failed]
    return Planes(np.where(np.isinf(high), np.inf, low), directions)


def are_flat(planes: Planes, fails: Fails, rng: Rng, stray: float = 0.0) -> Mask:
    """Whether typical points just beyond each edge fail, and those just short of it do not, but for a share `stray`."""
    flat = np.isfinite(planes.distances) & (planes.distances > 0)
    for side, least in ((1, 1.0), (-1, 1 - stray)):
        if not len(tried := np.flatnonzero(flat).repeat(_TRIES)):
            break
        distances, directions = planes.distances[tried], planes.directions[tried]
        points = rng.standard_normal(directions.shape)
        depths = distances + side * 0.5 / np.maximum(distances, 1)  # half of the mean depth beyond the edge
        points += (depths - (points * directions).sum(axis=1))[:, None] * directions
        agreement = (fails(points, tried) == (side > 0)).reshape(-1, _TRIES).mean(axis=1)
        flat[np.flatnonzero(flat)] = agreement >= least
    return flat
