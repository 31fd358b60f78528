"""Cells without a study file: making them from Python objects."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from raresim_dist.errors import InputError, error_prefix
from raresim_dist.estimators.base import Estimator
from raresim_dist.models.base import Model
from raresim_dist.models.simulation import Simulation
from raresim_dist.sweep.study.arguments import varied
from raresim_dist.sweep.study.assign import assigned, tidied
from raresim_dist.sweep.study.build import accepts, locate
from raresim_dist.sweep.study.cell import Component
from raresim_dist.sweep.study.groups import Groups, interpolated
from raresim_dist.sweep.study.overrides import refuse_if_huge
from raresim_dist.sweep.study.plain import plain
from raresim_dist.sweep.study.renewal import renewed


def component_of(
    role: str, choice: Any, settings: Mapping[str, Any], groups: Groups, label: str | None = None
) -> Component:
    """A model or an estimator from a name or an object, with `settings` changed."""
    if isinstance(choice, str):
        config = assigned(groups.compose(role, choice), {key: _as_config(value) for key, value in settings.items()})
        return Component(role, label or choice, tidied(groups.anchored(interpolated({role: config}), Path.cwd()))[role])
    if role == "model" and callable(choice) and not isinstance(choice, Model | type):
        with error_prefix(role):
            simulation = Simulation(choice, **settings)
        return Component(role, label or str(getattr(choice, "__name__", "Simulation")), given=simulation)
    kind = Model if role == "model" else Estimator
    if not isinstance(choice, kind):
        raise InputError(role, f"must be a name or an instance of {kind.__name__}, not {choice!r}")
    with error_prefix(role):
        return Component(role, label or type(choice).__name__, given=varied(renewed(choice), tidied(dict(settings))))


def pairs_of(
    models: Any, estimators: Any, grid: Mapping[str, Any], groups: Groups
) -> Iterator[tuple[Component, Component]]:
    """Each model with each estimator at each point of `grid`. An estimator takes only the settings that it has."""
    axes = {key: _values(key, values) for key, values in grid.items()}
    refuse_if_huge("grid", math.prod(map(len, axes.values())))
    rivals = _labelled("estimator", estimators)
    for key in axes:
        if not key.startswith(("model.", "estimator.")):
            raise InputError(key, f"is no key of a grid; write model.{key} or estimator.{key}")
        if key.startswith("estimator.") and not any(_takes(choice, key, groups) for _, choice in rivals):
            raise InputError(key, "no estimator of this sweep has such a setting")
    for (label, model), values in itertools.product(_labelled("model", models), itertools.product(*axes.values())):
        point = dict(zip(axes, values, strict=True))
        first = component_of("model", model, _under("model", point), groups, label)
        for label, choice in rivals:
            own = {key: point[key] for key in point if key.startswith("estimator.") and _takes(choice, key, groups)}
            yield first, component_of("estimator", choice, _under("estimator", own), groups, label)


def _as_config(value: Any) -> Any:
    def is_plain(part: Any) -> bool:
        if isinstance(part, dict | list):
            return all(map(is_plain, part.values() if isinstance(part, dict) else part))
        return isinstance(part, str | int | float | None)

    if not is_plain(value := plain(value)):
        raise InputError("", f"{value!r} cannot go into a config; make the model or estimator itself in Python")
    return value


def _values(key: str, values: Any) -> list[Any]:
    listed = list(values) if isinstance(values, Iterable) and not isinstance(values, str | Mapping) else [values]
    if not listed:
        raise InputError(key, "has no values to sweep")
    return listed


def _labelled(role: str, choices: Any) -> list[tuple[str | None, Any]]:
    if isinstance(choices, Mapping) and choices:
        return [(str(label), choice) for label, choice in choices.items()]
    return [(None, choice) for choice in _values(role, choices)]


def _under(role: str, point: Mapping[str, Any]) -> dict[str, Any]:
    return {key.partition(".")[2]: value for key, value in point.items() if key.startswith(f"{role}.")}


def _takes(choice: Any, key: str, groups: Groups) -> bool:
    target = locate(groups.compose("estimator", choice)["_target_"]) if isinstance(choice, str) else type(choice)
    return accepts(target, key.split(".")[1])
