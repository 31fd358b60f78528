"""From a study to its cells. Everything that can be wrong with the input is found here, before any work starts."""

from collections.abc import Iterator
from typing import Any

from raresim_dist.errors import InputError, suggest, whole_number
from raresim_dist.registry import ESTIMATORS
from raresim_dist.statistics.stopping import Budget
from raresim_dist.sweep.study.assign import assigned, tidied
from raresim_dist.sweep.study.cell import Cell, Component
from raresim_dist.sweep.study.composition import Config
from raresim_dist.sweep.study.config_files import CELL_KEYS, CHOICES
from raresim_dist.sweep.study.expansion import SharedSettings, count_points, points_of, target_of
from raresim_dist.sweep.study.interpolation import interpolated
from raresim_dist.sweep.study.overrides import Axis, refuse_if_huge
from raresim_dist.sweep.study.settings import section
from raresim_dist.sweep.study.study import Composed, Study

_REASONS_SHOWN = 10  # about as many as can be read at a glance


def cells_of(study: Study) -> list[Cell]:
    """The distinct cells of all the study's grids."""
    cells: dict[str, Cell] = {}
    configs = list(configs_of(study))
    refuse_if_huge("replicates", sum(whole_number("replicates", config["replicates"]) for _, config in configs))
    for names, config in configs:
        model, estimator = (Component(role, names[role], config[role]) for role in CHOICES)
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
    if value is None or value is False:
        return []
    keys = [value] if isinstance(value, str) else value
    if not isinstance(keys, list | tuple) or not all(isinstance(key, str) for key in keys):
        raise InputError("common_random_numbers", f"must name a swept key, such as model.level, not {value!r}")
    return sorted(keys)


def checked(cells: list[Cell]) -> list[Cell]:
    """`cells`, unless no estimator can serve its model, or a key to pair over is none of theirs."""
    if paired := {key for cell in cells for key in cell.paired}:
        known = {key for cell in cells for key in cell.params}
        for key in paired:
            if not any(f"{other}.".startswith(f"{key}.") for other in known):
                raise InputError("common_random_numbers", f"{key} is no parameter of this sweep; {suggest(key, known)}")
    reasons = []
    for cell in cells:
        reason = cell.method().why_not(cell.model.build().asked())
        if reason is None:
            return cells
        reasons.append(f"{cell.estimator.name} cannot serve {cell.model.name}: {reason}")
    raise InputError("estimator", "\n  ".join(list(dict.fromkeys(reasons))[:_REASONS_SHOWN]))


def configs_of(study: Study) -> Iterator[tuple[dict[str, str], Config]]:
    """The names of the model and estimator, and the resolved config, at each point of each grid."""
    grids = [_completed(study, grid) for grid in study.grids or [[]]]
    overrides = study.command_line.axes
    refuse_if_huge("grid", sum(count_points([*grid, *overrides]) for grid in grids))
    shared = SharedSettings()
    composed: dict[str, Composed] = {}
    for grid in grids:
        for choices, point, override in points_of(grid, overrides, estimators_last=True):
            if (label := repr(choices)) not in composed:
                composed[label] = study.composed(choices, shared)
            names, config, context = composed[label]
            if point:
                config = assigned(config, shared.of(target_of(config["estimator"]), point))
            if own := study.per_estimator.get(names["estimator"]):
                config = assigned(config, own)
            if override:
                config = assigned(config, shared.of(target_of(config["estimator"]), override))
            yield names, tidied(_resolved(_with_own_candidates(config, study), context, study))
    shared.check()


def _completed(study: Study, grid: list[Axis]) -> list[Axis]:
    """The grid with the models and estimators that the study's keys name, unless it or the command line names some."""
    named = {key for axis in (*grid, *study.command_line.axes) for key in axis.keys if axis.chooses(key)}
    return [*(axis for role, axis in study.choices.items() if role not in named), *grid]


def _with_own_candidates(config: Config, study: Study) -> Config:
    """Among the candidates of `auto`, the name of one of the user's estimator files stands for that file."""
    estimator = config["estimator"]
    if target_of(estimator) != "raresim_dist.estimators.Auto" or not isinstance(estimator.get("candidates"), list):
        return config
    own = study.groups.options("estimator").keys() - ESTIMATORS.keys()
    candidates = [
        {name: study.groups.compose("estimator", name)} if isinstance(name, str) and name in own else name
        for name in estimator["candidates"]
    ]
    return {**config, "estimator": {**estimator, "candidates": candidates}}


def _resolved(config: Config, context: Config, study: Study) -> Config:
    if not isinstance(config.get("vars"), dict):
        raise InputError("vars", "must be a mapping of your own names to values")
    if missing := [key for key in CELL_KEYS if key not in config]:
        raise InputError(missing[0], "cannot be deleted")
    resolved = interpolated(config, context)
    return config if resolved is config else study.groups.anchored(resolved, study.folder)
