"""Cells without a study file: making them from Python objects."""

from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from raresim_dist.errors import InputError, error_prefix
from raresim_dist.estimators.base import Estimator
from raresim_dist.models.arguments import varied
from raresim_dist.models.base import Model
from raresim_dist.models.simulation import Simulation
from raresim_dist.sweep.study.assign import Setting, assigned, tidied
from raresim_dist.sweep.study.cell import Component
from raresim_dist.sweep.study.expansion import SharedSettings, count_points, points_of, target_of
from raresim_dist.sweep.study.groups import Groups
from raresim_dist.sweep.study.interpolation import interpolated
from raresim_dist.sweep.study.overrides import Axis, refuse_if_huge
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
    for key in grid:
        if not key.startswith(("model.", "estimator.")):
            raise InputError(key, f"is no key of a grid; write model.{key} or estimator.{key}")
    axes = [Axis.of("model", _labelled("model", models)), *(Axis.of(key, _listed(grid[key])) for key in grid)]
    refuse_if_huge("grid", count_points(axes))
    rivals, shared = _labelled("estimator", estimators), SharedSettings()
    for choices, settings, _ in points_of(axes, estimators_last=False):
        label, choice = choices["model"]
        model = component_of("model", choice, _under("model", settings), groups, label)
        for label, choice in rivals:
            target = target_of(groups.compose("estimator", choice)) if isinstance(choice, str) else type(choice)
            own = _under("estimator", shared.of(target, settings))
            yield model, component_of("estimator", choice, own, groups, label)
    shared.check()


def _as_config(value: Any) -> Any:
    def is_plain(part: Any) -> bool:
        if isinstance(part, dict | list):
            return all(map(is_plain, part.values() if isinstance(part, dict) else part))
        return isinstance(part, str | int | float | None)

    if not is_plain(value := plain(value)):
        raise InputError("", f"{value!r} cannot go into a config; make the model or estimator itself in Python")
    return value


def _listed(values: Any) -> list[Any]:
    return list(values) if isinstance(values, Iterable) and not isinstance(values, str | Mapping) else [values]


def _labelled(role: str, choices: Any) -> list[tuple[str | None, Any]]:
    if isinstance(choices, Mapping) and choices:
        return [(str(label), choice) for label, choice in choices.items()]
    return [(None, point[role]) for point in Axis.of(role, _listed(choices)).points]


def _under(role: str, settings: Iterable[Setting]) -> dict[str, Any]:
    return {key.partition(".")[2]: value for key, value in settings if key.startswith(f"{role}.")}
