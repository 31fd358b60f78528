"""The hits of a static model, from weighted points."""

import functools
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from raresim_dist.estimators.base import Hits
from raresim_dist.models.integrand import Integrand
from raresim_dist.models.scored import Exceedance, Scored
from raresim_dist.statistics.hits import Rows
from raresim_dist.streams import Array, Rng


def hits_among(model: Exceedance | Integrand, points: NDArray[Any], is_nominal: bool) -> Hits:
    """Each point is a replication, and has the weight 1 so far. Of a mean, all nominal points are kept."""
    if isinstance(model, Exceedance):
        excesses = model.checked_scores(points) - model.level
        return hits_at(model, np.arange(len(points)), np.zeros(len(points)), points, excesses, len(points))
    payoffs = model.values_at_normals(points)[:, 0]
    rows = np.arange(len(points)) if is_nominal else np.flatnonzero(payoffs)
    hits = Hits(rows, np.zeros(len(rows)), lambda some: model.inputs_at(points[rows[some]]), len(points))
    return replace(hits, payoffs=payoffs[rows], is_whole=is_nominal)


def hits_at(model: Exceedance, owners: Rows, logs: Array, points: NDArray[Any], excesses: Array, work: float) -> Hits:
    """Those of the points that are in the event. `logs` are those of their weights."""
    kept = np.flatnonzero(excesses >= 0)
    points, nominal = points[kept], functools.partial(_nominal, model)
    return Hits(
        owners[kept], logs[kept], lambda rows: model.inputs_at(points[rows]), work, excesses[kept], nominal=nominal
    )


def _nominal(model: Exceedance, rng: Rng, n: int) -> Mapping[str, Array]:
    has_points = not (isinstance(model, Scored) and model.why_not_scored())
    return model.inputs_at(model.draw_points(rng, n)) if has_points else {}
