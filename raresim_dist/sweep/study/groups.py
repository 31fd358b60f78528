"""Hydra's config groups: which options exist, and what each composes to."""

import functools
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from raresim_dist.errors import InputError, error_prefix, suggest
from raresim_dist.sweep.study.assign import merged
from raresim_dist.sweep.study.build import accepts, locate
from raresim_dist.sweep.study.config_files import CHOICES, GROUPS, PACKAGED, STUDY, ConfigFile, ConfigFiles, root_of
from raresim_dist.sweep.study.defaults import Choice, DefaultsList, DefaultsLists, Layer
from raresim_dist.sweep.study.interpolation import at_time
from raresim_dist.sweep.study.paths import anchored

_SCALARS = ("name", "results_dir", "seed", "confidence", "replicates", "common_random_numbers")


class Groups:
    """The user's config folders, in order, and then ours, for one command. It leaves Hydra's global state alone."""

    def __init__(self, folders: Sequence[Path] = (), study: ConfigFile | None = None) -> None:
        self.folders = [*(folder.resolve() for folder in folders), PACKAGED]
        self.files = ConfigFiles(self.folders, study)
        self._lists = DefaultsLists(self.files)
        self.started = time.time()
        self.compose = functools.cache(self._compose)
        self.is_group = functools.cache(self._is_group)
        self.keys_of = functools.cache(self._keys_of)

    def options(self, group: str) -> dict[str, Path]:
        """Each option's name and file."""
        return self.files.options(group)

    def file(self, group: str, name: Any) -> Path:
        options = self.options(group)
        if str(name) not in options:
            raise InputError(group, f"there is no {group} named {name!r}; {suggest(name, options)}")
        return options[str(name)]

    def _is_group(self, key: str) -> bool:
        """Whether `key`, with or without an @package, names a folder of options. A key such as `seed` never does."""
        group = key.partition("@")[0]
        return group in GROUPS or (group not in _SCALARS and "." not in group and self.files.group_exists(group))

    def anchored(self, node: Any, folder: Path) -> Any:
        """`node` as named in `folder`. Code may also lie in a config folder, just above it, or in the current one."""
        theirs = [place for home in self.folders[:-1] for place in (home, home.parent)]
        return anchored(node, folder, [*theirs, Path.cwd()])

    def as_read(self, node: Any, folder: Path) -> Any:
        """`node` with its paths anchored in `folder`, and its `${now:...}` at the start of the command."""
        return at_time(self.anchored(node, folder), self.started)

    def defaults_list(self, choices: Mapping[str, Choice], partial: bool = False) -> DefaultsList:
        """The files of the study under `choices`."""
        return self._flattened(self._lists.of(self._study, choices, partial))

    @functools.cached_property
    def _study(self) -> str:
        """A file can override only a group that comes before it, and a model may well choose its estimator."""
        entries: list[Any] = [{"runner": "local"}, {"estimator": None}, {"model": None}, {"experiment": None}]
        base = ConfigFile.read(PACKAGED / "config.yaml")
        return self._lists.primary(base, [*entries, STUDY] if self.files.study else entries)

    def _keys_of(self, config_path: str, package: str) -> dict[str, Any]:
        """What one file sets. Grids are left as they are written, since a line of one may be a sweep of paths."""
        file = self.files.files[config_path]
        keys = {package: file.content} if package else file.content
        grids = {key: value for key, value in keys.items() if root_of(key) in ("grid", "hydra")}
        return self.as_read({key: value for key, value in keys.items() if key not in grids}, file.path.parent) | grids

    def _compose(self, group: str, name: str) -> dict[str, Any]:
        """One option with its own defaults list applied, and its interpolations left for later."""
        self.file(group, name)
        primary = self._lists.primary(ConfigFile(PACKAGED, {}), [{group: None}])
        config: dict[str, Any] = {}
        for layer in self._flattened(self._lists.of(primary, {group: Choice(name)})).layers:
            for key, value in self.keys_of(layer.config_path, layer.package).items():
                if root_of(key) == group:
                    config = with_part(config, key, value)
        return config.get(group, {})

    def _flattened(self, found: DefaultsList) -> DefaultsList:
        """A subfolder of models or estimators makes a key only if they have a parameter of its name."""
        layers = list(found.layers)
        for index, layer in enumerate(layers):
            role, *keys = layer.package.split(".")
            if not (keys and role == layer.part and role in CHOICES):
                continue
            for folders in (path.split("/")[1:-1] for path in (layer.config_path, *layer.included_by)):
                if folders and folders == keys[: len(folders)] and not self._has_parameter(found.layers, role, keys[0]):
                    layers[index] = replace(layer, package=".".join([role, *keys[len(folders) :]]))
                    break
        return replace(found, layers=layers)

    def _has_parameter(self, layers: Sequence[Layer], role: str, name: str) -> bool:
        own = [self.keys_of(layer.config_path, layer.package).get(role) for layer in layers if layer.part == role]
        targets = [part["_target_"] for part in own if isinstance(part, dict) and "_target_" in part]
        with error_prefix(f"{role}._target_"):
            return bool(targets) and accepts(locate(str(targets[-1])), name)


def with_part(config: dict[str, Any], key: str, value: Any) -> dict[str, Any]:
    """`config` with one file of a model, estimator or runner merged in at `key`, its package."""
    role, *path = key.split(".")
    for name in reversed(path):
        value = {name: value}
    old = config.get(role)
    completing = bool(path) or not (isinstance(old, dict) and "_target_" in old)
    return {**config, role: merged(old, value, config, completing)}
