"""A study: what a study file, the packaged defaults and the command line together ask for."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf

from raresim_dist.errors import InputError, suggest, under
from raresim_dist.sweep.assign import DELETED, assigned
from raresim_dist.sweep.cell import forget_files
from raresim_dist.sweep.groups import PACKAGED, Groups, read_yaml, reading
from raresim_dist.sweep.overrides import Axis, parse_axis, parse_override
from raresim_dist.sweep.settings import Settings

SWEEP_KEYS = ("name", "results_dir", "runner", "tracking", "experiment")
CELL_KEYS = ("model", "estimator", "seed", "confidence", "replicates", "budget", "vars", "common_random_numbers")
CHOICES = ("model", "estimator")


@dataclass
class Study:
    """A cell's config is built from, in rising order: `base`, its model and estimator files, `fixed`, its point of
    a grid, `per_estimator`, and its point of `overrides`."""

    groups: Groups
    base: dict[str, Any] = field(default_factory=lambda: read_yaml(PACKAGED / "config.yaml"))
    title: str | None = None
    folder: Path = field(default_factory=Path.cwd)  # of the study file; paths made by interpolation start from it
    choices: dict[str, Axis] = field(default_factory=dict)  # of model and estimator, for grids that name none
    fixed: list[dict[str, Any]] = field(default_factory=list)
    grids: list[list[Axis]] = field(default_factory=list)
    per_estimator: dict[str, dict[str, Any]] = field(default_factory=dict)
    overrides: list[Axis] = field(default_factory=list)

    @classmethod
    def load(cls, file: Path | None, config_dirs: Sequence[Path], words: Sequence[str]) -> "Study":
        """With no study, experiment or model named, it is the quickstart."""
        forget_files()
        for folder in config_dirs:
            if not folder.is_dir():
                raise InputError("--config-dir", f"{folder} is not a folder")
        study = cls(Groups([*config_dirs, *([file.parent / "conf", file.parent] if file else [])]))
        study.base["runner"] = study.groups.compose("runner", "local")
        axes = [parse_override(word, study.groups) for word in words]
        named = {key: axis for axis in axes for key in axis.keys}
        if "experiment" in named:
            study.read(study.groups.file("experiment", single_value("experiment", named["experiment"])))
        if file:
            study.read(file)
        elif not named.keys() & {"experiment", "model"}:
            study.read(study.groups.file("experiment", "quickstart"))
        study.override({key: axis for key, axis in named.items() if key != "experiment"})
        return study

    def read(self, file: Path, including: tuple[Path, ...] = ()) -> None:
        if file.resolve() in including:
            raise InputError("defaults", f"{file} includes itself")
        if not file.is_file():
            group = "model" if str(file) in self.groups.options("model") else "experiment"
            name = file if str(file) in self.groups.options(group) else "NAME"
            raise InputError(str(file), f"there is no such study file; a packaged {group} is named as {group}={name}")
        content = read_yaml(file)
        for entry in _listed(content.pop("defaults", [])):
            self._include(entry, file, (*including, file.resolve()))
        self.title, self.folder = file.stem, file.parent
        self.add(content)

    def add(self, keys: Mapping[str, Any]) -> None:
        """Take in the keys of a study file."""
        content = dict(keys)
        hydra = _mapping("hydra", content.pop("hydra", {}))
        if grids := content.pop("grid", _mapping("hydra.sweeper", hydra.get("sweeper", {})).get("params")):
            self.grids = [self._anchored(self._grid(_mapping("grid", grid)), self.folder) for grid in _listed(grids)]
        content = self.groups.anchored(content, self.folder)
        for name, settings in _mapping("per_estimator", content.pop("per_estimator", {})).items():
            with under("per_estimator"):
                self.groups.file("estimator", name)
            with under(f"per_estimator.{name}"):
                _check_keys(_mapping("", settings), CELL_KEYS)
            self.per_estimator[name] = dict(settings)
        _check_keys(content, (*CELL_KEYS, *SWEEP_KEYS[:-1], "grid", "per_estimator"))
        for key in CHOICES:
            if key in content and (not isinstance(content[key], dict) or "_target_" in content[key]):
                self.choices[key] = parse_axis(key, content.pop(key), self.groups)
        self._set_for_sweep({key: content.pop(key) for key in list(content) if _root(key) in SWEEP_KEYS})
        self.fixed.append(content)

    def override(self, axes: Mapping[str, Axis]) -> None:
        """Take in the command line. Its keys replace the same keys in every grid."""
        _check_keys(axes, (*CELL_KEYS, *SWEEP_KEYS))
        self._set_for_sweep({key: single_value(key, axes[key]) for key in axes if _root(key) in SWEEP_KEYS})
        self.overrides = self._anchored([axis for key, axis in axes.items() if _root(key) in CELL_KEYS], Path.cwd())
        self.grids = [[axis for axis in grid if not axis.keys <= axes.keys()] for grid in self.grids]

    def settings(self, models: Iterable[str]) -> Settings:
        """A sweep with no name takes that of its study file, or else those of its models."""
        name = self.title or "+".join(dict.fromkeys(models)).replace("/", "-")[:60]
        config = self.base
        for layer in (*self.fixed, *(axis.points[0] for axis in self.overrides if len(axis.points) == 1)):
            config = assigned(config, {key: layer[key] for key in layer if _root(key) not in CHOICES})
        with reading("name"):
            tree = OmegaConf.create(config)
            config = {key: _plain(tree.get(key)) for key in SWEEP_KEYS}
        return Settings.from_config({**config, "name": name if config["name"] is None else config["name"]})

    def _anchored(self, axes: list[Axis], folder: Path) -> list[Axis]:
        return [Axis(self.groups.anchored(list(axis.points), folder)) for axis in axes]

    def _set_for_sweep(self, settings: dict[str, Any]) -> None:
        self.base = with_runner(self.base, settings, self.groups)

    def _include(self, entry: Any, file: Path, including: tuple[Path, ...]) -> None:
        """One entry of a Hydra defaults list: a choice from a group, or another study beside this one."""
        if isinstance(entry, dict):
            for key, name in entry.items():
                group = str(key).removeprefix("override ").strip("/")
                if group == "experiment":
                    self.read(self.groups.file(group, name), including)
                elif name is not None:
                    self.add({group: name})
        elif entry not in ("_self_", "config", "/config"):
            self.read(file.parent / f"{str(entry).removesuffix('.yaml')}.yaml", including)

    def _grid(self, lines: Mapping[str, Any]) -> list[Axis]:
        axes = []
        for key, value in lines.items():
            if key != "together":
                axes.append(parse_axis(str(key).lstrip("+"), value, self.groups))
            elif isinstance(value, dict):
                columns = [parse_axis(name, column, self.groups).points for name, column in value.items()]
                if len({len(column) for column in columns}) != 1:
                    raise InputError("grid.together", "its lists vary together, so they must be equally long")
                axes.append(
                    Axis([{k: v for part in row for k, v in part.items()} for row in zip(*columns, strict=True)])
                )
            else:
                axes.append(Axis([dict(_mapping("grid.together", row)) for row in _listed(value)]))
        with under("grid"):
            _check_keys([key for axis in axes for key in axis.keys], (*CELL_KEYS, "together"))
        return axes


def with_runner(config: Mapping[str, Any], settings: Mapping[str, Any], groups: Groups) -> dict[str, Any]:
    """`assigned`, where runner=NAME first replaces the whole runner."""
    settings = dict(settings)
    if isinstance(settings.get("runner"), str):
        config = {**config, "runner": groups.compose("runner", settings.pop("runner"))}
    return assigned(config, settings)


def single_value(key: str, axis: Axis) -> Any:
    if len(axis.points) != 1:
        raise InputError(key, "holds for the whole sweep, so it takes one value; run one command for each")
    return None if axis.points[0][key] is DELETED else axis.points[0][key]


def _plain(node: Any) -> Any:
    return OmegaConf.to_object(node) if OmegaConf.is_config(node) else node


def _root(key: str) -> str:
    return str(key).partition(".")[0]


def _check_keys(keys: Iterable[str], known: Sequence[str]) -> None:
    for key in keys:
        if _root(key) not in known:
            nested = f"; a parameter goes under its group, as in model.{key}" if _root(key) == key else ""
            raise InputError(str(key), f"is not a setting here; {suggest(_root(key), known)}{nested}")


def _listed(value: Any) -> list[Any]:
    return value if isinstance(value, list) else [value]


def _mapping(key: str, value: Any) -> Mapping[str, Any]:
    if not isinstance(value, Mapping):
        raise InputError(key, f"must be a mapping of keys to values, not {value!r}")
    return value
