"""The hits of a static model, from weighted points."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from raresim_dist.estimators.base import Hits
from raresim_dist.models.integrand import Integrand
from raresim_dist.models.scored import Exceedance
from raresim_dist.statistics.hits import Rows
from raresim_dist.streams import Array


def hits_among(model: Exceedance | Integrand, points: NDArray[Any], is_nominal: bool) -> Hits:
    """Each point is a replication, and has the weight 1 so far. Of a mean, all nominal points are kept."""
    if isinstance(model, Integrand):
        payoffs = model.values_at_normals(points)[:, 0]
        rows = np.arange(len(points)) if is_nominal else np.flatnonzero(payoffs)
        known: dict[str, Any] = {"payoffs": payoffs[rows], "is_whole": is_nominal}
    else:
        scores = model.checked_scores(points)
        rows = np.flatnonzero(scores >= model.level)
        known = {"excesses": scores[rows] - model.level}
    return Hits(rows, np.zeros(len(rows)), lambda some: model.inputs_at(points[rows[some]]), len(points), **known)


def hits_at(
    model: Exceedance, owners: Rows, log_weights: Array, points: NDArray[Any], scores: Array, work: float
) -> Hits:
    """Of points that are known to be in the event."""
    return Hits(owners, log_weights, lambda rows: model.inputs_at(points[rows]), work, scores - model.level)
