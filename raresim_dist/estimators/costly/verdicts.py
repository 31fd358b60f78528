"""From the responses at weighted points to replications, with bounds where calls have failed."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from raresim_dist.caveats import Caveat
from raresim_dist.estimators.base import Hits, Output, Reading, Sample
from raresim_dist.estimators.costly.calls import Calls
from raresim_dist.estimators.costly.regions import UNDEFINED, fails
from raresim_dist.estimators.costly.search import Search
from raresim_dist.estimators.limit_states.hits import hits_at
from raresim_dist.models.scored import Scored
from raresim_dist.statistics.sample import from_logs
from raresim_dist.streams import Array

_MOST_SHOWN = 10
_MOST_MODES = 1000  # that get an output each
_MATTERS = 0.01  # of the answer


def with_bounds(reading: Reading) -> Reading:
    """So that the interval reaches up to where failed calls count as failures."""
    return replace(reading, upper="if_failure")


def sample_at(calls: Calls, points: Array, log_weights: Array) -> Sample:
    """One call for each point, which counts with its weight if it is in the event. A failed call counts as safe."""
    model, (weights, log_scale) = calls.model, from_logs(log_weights)
    responses = model.responses(calls.normals(points))
    is_in, is_undefined = (responses >= 0).any(axis=1), fails(responses, UNDEFINED)
    outputs = {"if_safe": is_in, "if_failure": is_in | is_undefined}
    if (modes := model.failure_modes) and len(modes.names) <= _MOST_MODES:
        outputs |= dict(zip(modes.names, modes.failed(responses).T, strict=True))
    scaled = {name: Output(weights * holds, log_scale) for name, holds in outputs.items()}
    is_broken = _is_broken(model, responses)
    examples = {"failed_calls": failed_calls(calls, points[is_broken])} if is_broken.any() else {}
    return Sample(weights * is_in, len(points), log_scale, outputs=scaled, joint=False, examples=examples)


def hits_by_calls(calls: Calls, points: Array, log_weights: Array) -> Hits:
    """The same, as hits."""
    normals = calls.normals(points)
    excesses = np.nan_to_num(calls.model.responses(normals), nan=-np.inf, posinf=0.0).max(axis=1)
    return hits_at(calls.model, np.arange(len(points)), log_weights, normals, excesses, len(points))


def _is_broken(model: Scored, responses: Array) -> NDArray[np.bool_]:
    """Where a call failed, whether or not the model has a rule for that."""
    if model.rules_on_failed_calls:
        return np.asarray(~np.isfinite(responses).any(axis=1))
    return fails(responses, UNDEFINED)


def failed_calls(calls: Calls, points: Array) -> list[dict[str, Any]]:
    """The first few, with their inputs and their errors."""
    normals, model = calls.normals(points[:_MOST_SHOWN]), calls.model
    return [{"inputs": model.described(row), "error": model.why_undefined(row)} for row in normals]


def about_failed_calls(calls: Calls, search: Search) -> tuple[dict[str, Any], list[Caveat]]:
    """Of a preparation: what `extra` shows, likeliest first; and a warning unless they are too unlikely to matter."""
    points = calls.points[_is_broken(calls.model, calls.responses)]
    if not len(points):
        return {}, []
    points = points[np.argsort((points * points).sum(axis=1))]
    extra = {"failed_while_preparing": {"calls": len(points), "likeliest": failed_calls(calls, points)}}
    if not fails(calls.responses, UNDEFINED).any():  # the user's rule has decided them
        return extra, []
    is_usual = points[0] @ points[0] <= calls.dimension + max(search.regions[0].beta, 0) ** 2
    if not is_usual and all(one.log_chance < search.log_chance + np.log(_MATTERS) for one in search.undefined):
        return extra, []
    finding = f"{len(points):,} of {calls.count:,} calls failed while preparing, some at inputs that matter"
    cure = "set model.on_error to failure or safe"
    return extra, [Caveat("failed_calls", finding, "the interval spans both ways of counting them", cure)]
