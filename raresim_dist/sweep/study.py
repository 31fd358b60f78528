"""A study: what a study file, the packaged defaults and the command line together ask for."""

import contextlib
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from importlib import resources
from pathlib import Path
from typing import Any, NamedTuple

from raresim_dist.errors import InputError, suggest, under
from raresim_dist.sweep.assign import KINDS, Deletion, Setting, assigned
from raresim_dist.sweep.cell import forget_files
from raresim_dist.sweep.composition import (
    Composition,
    Config,
    SharedSettings,
    check_keys,
    is_choice,
    is_definition,
    particular_keys,
)
from raresim_dist.sweep.config_files import (
    CELL_KEYS,
    CHOICES,
    GROUPS,
    SWEEP_KEYS,
    ConfigFile,
    check_hydra_setting,
    root_of,
)
from raresim_dist.sweep.defaults import Choice
from raresim_dist.sweep.groups import Groups
from raresim_dist.sweep.interpolation import interpolated
from raresim_dist.sweep.overrides import Axis, parse_axis, parse_override, parse_parameter
from raresim_dist.sweep.settings import Settings


class Composed(NamedTuple):
    names: dict[str, str]  # of the model and the estimator
    config: Config
    context: Config  # the other keys, to which an interpolation may refer


class Study:
    """A cell's config is built from, in rising order: the files of the defaults list, its point of a grid,
    `per_estimator`, and its point of `overrides`."""

    def __init__(self, groups: Groups, command_line: Sequence[Axis]) -> None:
        self.groups = groups
        self.overrides: list[Axis] = []
        self.grids: list[list[Axis]] = []
        self.per_estimator: dict[str, Config] = {}
        self._for_sweep: list[Setting] = []  # the command line's settings of the whole sweep
        self._chosen: Config = {}  # the groups of which the command line names one option
        self._named_runner: Config = {}
        self._read_command_line(command_line)
        composition = self._composition({}, partial=True)
        self._read_grids(composition)
        self.choices = {
            role: parse_axis(role, composition.named[role], groups) for role in CHOICES if role in composition.named
        }
        if "runner" in composition.named:
            self._named_runner = {"runner": composition.named["runner"]}
        file = groups.files.study
        if file is None and "experiment" in composition.options:
            file = groups.file("experiment", composition.options["experiment"])
        self.title = file.stem if file else None
        self.folder = file.parent if file else Path.cwd()  # paths made by interpolation start from it
        single = {role: axis.points[0][role] for role, axis in self.choices.items() if len(axis.points) == 1}
        self._base = self._composition(single | self._chosen, partial=True)
        self._base_config = self._base.config(_definitions(self._chosen))

    @classmethod
    def load(cls, file: Path | None, config_dirs: Sequence[Path], words: Sequence[str]) -> "Study":
        """With no study, experiment or model named, it is the quickstart."""
        forget_files()
        for folder in config_dirs:
            if not folder.is_dir():
                raise InputError("--config-dir", f"{folder} is not a folder")
        if file and not file.is_file():
            raise _no_such_study(file, Groups(config_dirs))
        groups = Groups([*config_dirs, *(_folders_of(file) if file else [])], file)
        axes = [parse_override(word, groups) for word in words]
        if file is None and not any(axis.keys & {"experiment", "model"} for axis in axes):
            axes.insert(0, Axis.of("experiment", ["quickstart"]))
        return cls(groups, axes)

    def composed(self, choices: Config, shared: SharedSettings) -> Composed:
        """The config of the files alone under `choices`. Where no estimator is named, `auto` chooses one."""
        composition = self._composition(choices)
        if named := {role: composition.named[role] for role in CHOICES if role in composition.named}:
            return self.composed(choices | named, shared)  # by a file that `choices` has brought in
        definitions = _definitions(choices)
        names = composition.options | {
            role: re.split("[.:]", str(definition["_target_"]))[-1]
            for role, definition in (composition.defined | definitions).items()
        }
        if "model" not in names:
            raise InputError("model", f"none is named; {suggest('', self.groups.options('model'))}")
        if "estimator" not in names:
            return self.composed(choices | {"estimator": "auto"}, shared)
        config = composition.config(definitions, shared)
        for key in SWEEP_KEYS:
            if config.get(key) != self._base_config.get(key):
                raise InputError(key, "holds for the whole sweep, so a file that a grid chooses cannot set it")
        context = self._context(config, names)
        cell = {key: config.get(key, {}) for key in CELL_KEYS}
        return Composed({role: names[role] for role in CHOICES}, cell, context)

    def settings(self, models: Iterable[str]) -> Settings:
        """A sweep with no name takes that of its study file, or else those of its models."""
        name = self.title or "+".join(dict.fromkeys(models)).replace("/", "-")[:60]
        single = [item for axis in self.overrides if len(axis.points) == 1 for item in axis.points[0].items()]
        config = self._base_config
        for root in CELL_KEYS:
            own = [(key, value) for key, value in single if root_of(key) == root and not is_group_choice(key, value)]
            with contextlib.suppress(InputError):  # they may be meant for what a grid sets
                config = assigned(config, own)
        context = self._context(config, self._base.options)
        resolved = interpolated({key: context[key] for key in SWEEP_KEYS}, config | context, "name")
        return Settings.from_config({**resolved, "name": name if resolved["name"] is None else resolved["name"]})

    def _context(self, config: Config, options: Config) -> Config:
        """The keys of the whole sweep, and what `${hydra:...}` knows."""
        config = assigned(config, self._for_sweep)
        job = {"name": self.title, "config_name": self.title}
        hydra = {"runtime": {"cwd": str(Path.cwd()), "choices": options}, "job": job}
        return {"name": None, "results_dir": None, "runner": {}, "tracking": {}, "hydra": hydra} | {
            key: config[key] for key in SWEEP_KEYS if key in config
        }

    def _composition(self, choices: Config, partial: bool = False) -> Composition:
        outside = self._chosen | choices
        options = {key: self._as_choice(key, value) for key, value in (self._named_runner | outside).items()}
        return Composition(self.groups, self.groups.defaults_list(options, partial), outside.keys())

    def _as_choice(self, group: str, value: Any) -> Choice:
        if isinstance(value, Choice):
            return value
        if is_definition(value):
            return Choice(None)
        self.groups.file(group, value)
        return Choice(str(value))

    def _read_command_line(self, axes: Sequence[Axis]) -> None:
        for index, axis in enumerate(axes):
            (key,) = axis.keys
            if any(_replaces(later, axis) for later in axes[index + 1 :]):
                continue
            if re.match("hydra[./]", key):
                _check_hydra_override(key, axis)
            elif key == "experiment" or (key == "runner" and chooses(axis, key)):
                self._chosen[key] = _only(key, axis)
            elif root_of(key) in SWEEP_KEYS and not chooses(axis, key):
                self._for_sweep.append((key, self.groups.anchored([_only(key, axis)], Path.cwd())[0]))
            else:
                if not chooses(axis, key):
                    check_keys([key], (*CELL_KEYS, *SWEEP_KEYS, "experiment"))
                self.overrides += self._anchored([axis], Path.cwd())
                if len(axis.points) == 1 and is_group_choice(key, axis.points[0][key]):
                    self._chosen[key] = self.overrides[-1].points[0][key]

    def _read_grids(self, composition: Composition) -> None:
        """A file's `grid` replaces all before it, and its `hydra.sweeper.params` add to those before them."""
        parameters: dict[str, list[Axis]] = {}
        for layer, keys in zip(composition.layers, composition.keys, strict=True):
            folder = self.groups.files.files[layer.config_path].path.parent
            own = assigned({}, {key: keys[key] for key in keys if root_of(key) not in (*CELL_KEYS, *SWEEP_KEYS)})
            sweeper = _mapping("hydra.sweeper", _mapping("hydra", own.get("hydra", {})).get("sweeper", {}))
            if own.get("grid"):
                self.grids = [self._anchored(self._grid(grid), folder) for grid in _listed(own["grid"])]
                parameters = {}
            elif "grid" not in own and isinstance(sweeper.get("params"), list):
                self.grids = [self._anchored(self._grid(grid), folder) for grid in sweeper["params"]]
            elif "grid" not in own and sweeper.get("params"):
                for key, value in _mapping("hydra.sweeper.params", sweeper["params"]).items():
                    parameters[str(key).lstrip("+")] = self._anchored(self._grid({key: value}, True), folder)
                self.grids = [[axis for axes in parameters.values() for axis in axes]]
            for name, settings in _mapping("per_estimator", own.get("per_estimator", {})).items():
                with under("per_estimator"):
                    self.groups.file("estimator", name)
                with under(f"per_estimator.{name}"):
                    check_keys(_mapping("", settings), CELL_KEYS)
                self.per_estimator[name] = dict(settings)
        self.grids = [[axis for axis in grid if not self._is_overridden(axis)] for grid in self.grids]

    def _is_overridden(self, axis: Axis) -> bool:
        """The command line's keys replace the same keys in every grid; but `model={level:3}` replaces no model."""
        return all(
            any(key in other.keys and not (chooses(axis, key) and _merges(other)) for other in self.overrides)
            for key in axis.keys
        )

    def _anchored(self, axes: list[Axis], folder: Path) -> list[Axis]:
        return [Axis(self.groups.anchored(list(axis.points), folder)) for axis in axes]

    def _grid(self, lines: Any, as_overrides: bool = False) -> list[Axis]:
        axes = []
        for key, value in _mapping("grid", lines).items():
            if key != "together":
                axes.append((parse_parameter if as_overrides else parse_axis)(str(key), value, self.groups))
            elif isinstance(value, dict):
                columns = [parse_axis(str(name), column, self.groups).points for name, column in value.items()]
                if len({len(column) for column in columns}) != 1:
                    raise InputError("grid.together", "its lists vary together, so they must be equally long")
                axes.append(
                    Axis([{k: v for part in row for k, v in part.items()} for row in zip(*columns, strict=True)])
                )
            else:
                axes.append(Axis([dict(_mapping("grid.together", row)) for row in _listed(value)]))
        with under("grid"):
            keys = [key for axis in axes for key in axis.keys if key in GROUPS or not chooses(axis, key)]
            check_keys(keys, (*CELL_KEYS, "together"))
        return axes


def is_group_choice(key: str, value: Any) -> bool:
    return isinstance(value, Choice) or (key in GROUPS and is_choice(value) and not isinstance(value, Deletion))


def chooses(axis: Axis, key: str) -> bool:
    """Whether `axis` names options of the group `key`, and not only settings."""
    return any(is_group_choice(key, point.get(key)) for point in axis.points)


def with_runner(config: Mapping[str, Any], settings: Mapping[str, Any], groups: Groups) -> dict[str, Any]:
    """`assigned` for stored settings, where runner=NAME comes first and keeps what was set for the last runner."""
    settings = dict(settings)
    if isinstance(settings.get("runner"), str):
        chosen = groups.compose("runner", settings.pop("runner"))
        ended = particular_keys(chosen)
        kept = {key: value for key, value in config["runner"].items() if value is not None and key not in ended}
        config = {**config, "runner": chosen | kept}
    return assigned(config, settings)


def single_value(key: str, axis: Axis) -> Any:
    """The value of an override that stands alone, with no config around it."""
    value = _only(key, axis)
    if isinstance(value, Choice):
        raise InputError(key, f"cannot be deleted; name another, as in {key}=NAME")
    return interpolated({"value": value}, key=key)["value"]


def _definitions(choices: Config) -> dict[str, Config]:
    return {role: choices[role] for role in CHOICES if is_definition(choices.get(role))}


def _only(key: str, axis: Axis) -> Any:
    if len(axis.points) != 1:
        raise InputError(key, "holds for the whole sweep, so it takes one value; run one command for each")
    value = axis.points[0][key]
    return replace(value, must_exist=False) if isinstance(value, Deletion) else value


def _merges(axis: Axis) -> bool:
    """Whether what `axis` does depends on the value before it."""
    return any(
        isinstance(value, dict | Deletion) and not is_group_choice(key, value)
        for point in axis.points
        for key, value in point.items()
    )


def _replaces(later: Axis, earlier: Axis) -> bool:
    """Whether a word of the command line takes the place of an earlier one, and is not applied after it."""
    (key,) = earlier.keys
    if later.keys != earlier.keys or chooses(later, key) != chooses(earlier, key):
        return False
    return len(earlier.points) > 1 or chooses(earlier, key) or key.rpartition(".")[2] in KINDS


def _check_hydra_override(key: str, axis: Axis) -> None:
    if key.startswith(("hydra.sweeper.params", "hydra.searchpath")):
        raise InputError(key, "is read only from a study; on the command line, use key=a,b and --config-dir")
    check_hydra_setting(key, _only(key, axis))


def _folders_of(study: Path) -> list[Path]:
    """The config folders beside a study, and those of its `hydra.searchpath`."""
    hydra = _mapping("hydra", ConfigFile.read(study).content.get("hydra", {}))
    folders = [study.parent / "conf", study.parent]
    for entry in interpolated({"entries": _listed(hydra.get("searchpath") or [])}, key="hydra.searchpath")["entries"]:
        scheme, _, place = str(entry).rpartition("://")
        if scheme != "pkg":
            folders.append(Path(place))
            continue
        with contextlib.suppress(ImportError):  # as in Hydra, it is an error only once a file is missed
            folders.append(Path(str(resources.files(place.replace("/", ".")))))
    return folders


def _no_such_study(file: Path, groups: Groups) -> InputError:
    group = "model" if str(file) in groups.options("model") else "experiment"
    name = file if str(file) in groups.options(group) else "NAME"
    return InputError(str(file), f"there is no such study file; a packaged {group} is named as {group}={name}")


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _mapping(key: str, value: Any) -> Mapping[str, Any]:
    if not isinstance(value, Mapping):
        raise InputError(key, f"must be a mapping of keys to values, not {value!r}")
    return value
