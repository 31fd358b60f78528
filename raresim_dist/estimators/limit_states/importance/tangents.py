"""Half-spaces tangent to the regions. Where one is nearly flat, they have the boundary that a normal law lacks."""

import numpy as np

from raresim_dist.estimators.limit_states.half_spaces import HalfSpaces
from raresim_dist.estimators.limit_states.importance.normals import Normals
from raresim_dist.estimators.limit_states.importance.optimal import unit
from raresim_dist.estimators.limit_states.importance.regions import nearest
from raresim_dist.estimators.limit_states.importance.shrinkage import Slope
from raresim_dist.streams import Array

# Each half-space has a twin, a little nearer the origin. Without it, the sliver of the event that lies just
# outside the boundary would give rare and heavy weights, which a short run would not see.
# Both figures are judgements, which give up a little variance for that.
_TWIN_SHARE = 0.2
_TWIN_MARGIN = 0.5  # in mean depths beyond the boundary


def fit_tangents(points: Array, mixture: Normals, slope: Slope) -> HalfSpaces | None:
    """For each component, the half-space along the gradient at its mean that just holds the `points` nearest to it."""
    labels, directions = nearest(points, mixture.means), np.array([unit(slope(mean)) for mean in mixture.means])
    distances = np.array([(points @ way).min(where=labels == k, initial=np.inf) for k, way in enumerate(directions)])
    if not (directions.any(axis=1).all() and np.isfinite(distances).all()):
        return None  # a score with no gradient, or a component with no points of its own
    return with_twins(distances, mixture.shares, directions)


def with_twins(distances: Array, shares: Array, directions: Array) -> HalfSpaces:
    twins = distances - _TWIN_MARGIN / np.maximum(distances, 1)
    shares = np.outer([1 - _TWIN_SHARE, _TWIN_SHARE], shares).ravel()
    return HalfSpaces.of(np.concatenate([distances, twins]), shares, np.concatenate([directions] * 2))
