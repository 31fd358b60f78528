"""From a study to its cells. Everything that can be wrong with the input is found here, before any work starts."""

import itertools
import math
import re
from collections.abc import Iterator, Mapping
from typing import Any

from raresim_dist.errors import InputError, suggest, under, whole
from raresim_dist.statistics.stopping import Budget
from raresim_dist.sweep.assign import assigned, tidied
from raresim_dist.sweep.build import accepts, locate, parameters_of
from raresim_dist.sweep.cell import Cell, Part
from raresim_dist.sweep.groups import interpolated
from raresim_dist.sweep.overrides import Axis, refuse_if_huge
from raresim_dist.sweep.settings import section
from raresim_dist.sweep.study import CELL_KEYS, CHOICES, Study

Config = dict[str, Any]


def cells_of(study: Study) -> list[Cell]:
    """The distinct cells of all the study's grids."""
    cells: dict[str, Cell] = {}
    configs = list(configs_of(study))
    refuse_if_huge("replicates", sum(whole("replicates", config["replicates"]) for _, config in configs))
    for names, config in configs:
        model, estimator = (Part(role, names[role], config[role]) for role in CHOICES)
        budget = section(Budget, "budget", config["budget"])
        others = config["confidence"], config["vars"], paired_keys(config["common_random_numbers"])
        for replicate in range(int(config["replicates"])):
            cell = Cell(model, estimator, budget, config["seed"], replicate, *others)
            first = cells.setdefault(cell.key, cell)
            if (first.budget, first.confidence) != (cell.budget, cell.confidence):
                key = "budget" if first.budget != cell.budget else "confidence"
                cure = "give one value; MLflow's history shows the result at every smaller budget"
                raise InputError(key, f"{model.name} with {estimator.name} is one cell whatever its {key}, so {cure}")
    return checked(list(cells.values()))


def paired_keys(value: Any) -> list[str]:
    """`common_random_numbers` as a list of keys."""
    keys = [] if value is None or value is False else [value] if isinstance(value, str) else value
    if not isinstance(keys, list | tuple) or not all(isinstance(key, str) for key in keys):
        raise InputError("common_random_numbers", f"must name a swept key, such as model.level, not {value!r}")
    return sorted(keys)


def checked(cells: list[Cell]) -> list[Cell]:
    """`cells`, unless no estimator can serve its model, or a key to pair over is none of theirs."""
    if paired := {key for cell in cells for key in cell.paired}:
        known = {key for cell in cells for key in cell.params}
        for key in (key for key in paired if not any(f"{other}.".startswith(f"{key}.") for other in known)):
            raise InputError("common_random_numbers", f"{key} is no parameter of this sweep; {suggest(key, known)}")
    reasons = []
    for cell in cells:
        reason = cell.estimator.build().why_not(cell.model.build())
        if reason is None:
            return cells
        reasons.append(f"{cell.estimator.name} cannot serve {cell.model.name}: {reason}")
    raise InputError("estimator", "\n  ".join(list(dict.fromkeys(reasons))[:10]))


def configs_of(study: Study) -> Iterator[tuple[dict[str, str], Config]]:
    """The names of the model and estimator, and the resolved config, at each point of each grid."""
    grids = [_completed(study, grid) for grid in study.grids or [[]]]
    refuse_if_huge("grid", sum(math.prod(len(axis.points) for axis in (*grid, *study.overrides)) for grid in grids))
    taken: dict[str, bool] = {}
    offered: set[str] = set()
    for grid in grids:
        for point, override in _points(grid, study.overrides):
            names, config = {}, {key: study.base[key] for key in CELL_KEYS if key in study.base}
            for role in CHOICES:
                in_grid, overriding = _choice(role, point), _choice(role, override)
                names[role], config[role] = _chosen(study, role, overriding or in_grid)
            for layer in (*study.fixed, point):
                config = _shared(config, layer, taken, offered)
            config = assigned(config, study.per_estimator.get(names["estimator"], {}))
            yield names, tidied(_resolved(_shared(config, override, taken, offered), study))
    for name in (name for name, used in taken.items() if not used):
        raise InputError(
            f"estimator.{name}", f"no estimator of this sweep has such a setting; {suggest(name, offered)}"
        )


def _completed(study: Study, grid: list[Axis]) -> list[Axis]:
    """The grid with a model and an estimator. Where no estimator is named, `auto` chooses one."""
    named = {key for axis in (*grid, *study.overrides) for point in axis.points for key in CHOICES
             if _is_choice(point.get(key))}  # fmt: skip
    if "model" not in named and "model" not in study.choices:
        raise InputError("model", f"none is named; {suggest('', study.groups.options('model'))}")
    defaults = {"estimator": Axis.of("estimator", ["auto"]), **study.choices}
    return [*(defaults[role] for role in CHOICES if role not in named), *grid]


def _points(grid: list[Axis], overrides: list[Axis]) -> Iterator[tuple[Config, Config]]:
    """Each point's settings from the grid and from the overrides. Estimators vary fastest, so rivals are neighbours."""
    axes = [(side, axis) for side, axes in enumerate((grid, overrides)) for axis in axes]
    axes.sort(key=lambda pair: all(key.startswith("estimator") for key in pair[1].keys))
    for points in itertools.product(*(axis.points for _, axis in axes)):
        sides: tuple[Config, Config] = {}, {}
        for (side, _), point in zip(axes, points, strict=True):
            sides[side].update(point)
        yield sides


def _is_choice(value: Any) -> bool:
    """A name or a whole definition, and not some settings for one that is chosen elsewhere."""
    return value is not None and (not isinstance(value, dict) or "_target_" in value)


def _choice(role: str, point: Config) -> Any:
    """Take the choice of a model or an estimator out of `point`."""
    return point.pop(role) if _is_choice(point.get(role)) else None


def _chosen(study: Study, role: str, choice: Any) -> tuple[str, Config]:
    if isinstance(choice, dict):
        return re.split("[.:]", str(choice["_target_"]))[-1], choice
    return str(choice), study.groups.compose(role, str(choice))


def _shared(config: Config, layer: Mapping[str, Any], taken: dict[str, bool], offered: set[str]) -> Config:
    """Apply a layer that all estimators share. Each takes only the settings that it has, and `taken` keeps track."""
    nested = layer.get("estimator")
    settings = {key: value for key, value in layer.items() if key != "estimator"}
    settings |= {f"estimator.{name}": value for name, value in (nested or {}).items()}
    for key in [key for key in settings if key.startswith("estimator.") and "_target_" not in key]:
        with under("estimator._target_"):
            target = locate(str(config["estimator"].get("_target_")))
        name = key.split(".")[1]
        offered.update(parameters_of(target))
        taken[name] = taken.get(name, False) or accepts(target, name)
        if not accepts(target, name):
            del settings[key]
    return assigned(config, settings)


def _resolved(config: Config, study: Study) -> Config:
    if not isinstance(config.get("vars"), dict):
        raise InputError("vars", "must be a mapping of your own names to values")
    if missing := [key for key in CELL_KEYS if key not in config]:
        raise InputError(missing[0], "cannot be deleted")
    resolved = interpolated(named := {"name": study.base["name"], **config})
    return config if resolved is named else study.groups.anchored({key: resolved[key] for key in config}, study.folder)
