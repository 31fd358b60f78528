"""Half-spaces as a density. Where a region is nearly flat, they have the sharp edge that a normal law lacks."""

from dataclasses import dataclass

import numpy as np

from raresim_dist.estimators.limit_states.half_spaces import HalfSpaces
from raresim_dist.estimators.limit_states.importance.mixing import Indices
from raresim_dist.estimators.limit_states.importance.normals import Normals
from raresim_dist.estimators.limit_states.importance.regions import nearest
from raresim_dist.estimators.limit_states.importance.shrinkage import Slope
from raresim_dist.estimators.limit_states.importance.target import unit
from raresim_dist.streams import Array, Rng

# Each half-space has a twin, a little nearer the origin. Without it, the sliver of the event that lies just
# outside the edge would give rare and heavy weights, which a short run would not see.
_TWIN_SHARE, _TWIN_MARGIN = 0.2, 0.5  # the margin is in mean depths beyond the edge


@dataclass(frozen=True)
class Edges:
    table: Array

    def move(self, points: Array, rows: Indices, rng: Rng) -> None:
        HalfSpaces(self.table).place(rng, rows, np.arange(len(points)), points)

    def log_ratio(self, points: Array) -> Array:
        half_spaces = HalfSpaces(self.table)
        with np.errstate(divide="ignore"):
            return np.log(half_spaces.density(points)) + half_spaces.log_unit

    def seconds_per_point(self, dimension: int) -> float:
        return 1e-9 * (40 + len(self.table) * (3 + dimension / 10))


def fit_edges(points: Array, mixture: Normals, slope: Slope) -> Edges | None:
    """For each component, the half-space along the gradient at its mean that just holds the `points` nearest to it."""
    labels, directions = nearest(points, mixture.means), np.array([unit(slope(mean)) for mean in mixture.means])
    edges = np.array([(points @ way).min(where=labels == k, initial=np.inf) for k, way in enumerate(directions)])
    if not (directions.any(axis=1).all() and np.isfinite(edges).all()):
        return None  # a score with no gradient, or a component with no points of its own
    twins = edges - _TWIN_MARGIN / np.maximum(edges, 1)
    shares = np.outer([1 - _TWIN_SHARE, _TWIN_SHARE], mixture.shares).ravel()
    return Edges(HalfSpaces.of(np.concatenate([edges, twins]), shares, np.concatenate([directions] * 2)).table)
