"""Hydra's config groups: which options exist, and what each composes to."""

import functools
import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from raresim_dist.errors import InputError, suggest, under
from raresim_dist.sweep.assign import merged
from raresim_dist.sweep.build import accepts, locate
from raresim_dist.sweep.config_files import CHOICES, GROUPS, PACKAGED, STUDY, ConfigFile, ConfigFiles, root_of
from raresim_dist.sweep.defaults import Choice, DefaultsList, Layer, defaults_list, primary_config
from raresim_dist.sweep.interpolation import at_time, interpolated
from raresim_dist.sweep.paths import anchored

__all__ = ["GROUPS", "PACKAGED", "Groups", "interpolated", "with_part"]

_SCALARS = ("name", "results_dir", "seed", "confidence", "replicates", "common_random_numbers")


class Groups:
    """The user's config folders, in order, and then ours, for one command. It leaves Hydra's global state alone."""

    def __init__(self, folders: Sequence[Path] = (), study: Path | None = None) -> None:
        self.folders = [*(folder.resolve() for folder in folders), PACKAGED]
        self.files = ConfigFiles(self.folders, study)
        self.started = time.time()
        self.compose = functools.cache(self._compose)
        self.keys_of = functools.cache(self._keys_of)

    def options(self, group: str) -> dict[str, Path]:
        """Each option's name and file."""
        return self.files.options(group)

    def file(self, group: str, name: Any) -> Path:
        options = self.options(group)
        if str(name) not in options:
            raise InputError(group, f"there is no {group} named {name!r}; {suggest(name, options)}")
        return options[str(name)]

    def is_group(self, key: str) -> bool:
        """Whether `key`, with or without an @package, names a folder of options. A key such as `seed` never does."""
        group = key.partition("@")[0]
        return group in GROUPS or (group not in _SCALARS and "." not in group and self.files.group_exists(group))

    def anchored(self, node: Any, folder: Path) -> Any:
        """`node` as named in `folder`, when the command started.

        Code may also lie in a config folder, just above it, or in the current one.
        """
        theirs = [place for home in self.folders[:-1] for place in (home, home.parent)]
        return at_time(anchored(node, folder, [*theirs, Path.cwd()]), self.started)

    def defaults_list(self, choices: Mapping[str, Choice], partial: bool = False) -> DefaultsList:
        """The files of the study under `choices`."""
        return self._flattened(defaults_list(self.files, self._primary, choices, partial))

    @functools.cached_property
    def _primary(self) -> str:
        """A file can override only a group that comes before it, and a model may well choose its estimator."""
        entries: list[Any] = [{"runner": "local"}, {"estimator": None}, {"model": None}, {"experiment": None}]
        base = ConfigFile.read(PACKAGED / "config.yaml")
        return primary_config(self.files, base, [*entries, STUDY] if self.files.study else entries)

    def _keys_of(self, config_path: str, package: str) -> dict[str, Any]:
        """What one file sets. Grids are left as they are written, since a line of one may be a sweep of paths."""
        file = self.files.files[config_path]
        keys = {package: file.content} if package else file.content
        grids = {key: value for key, value in keys.items() if root_of(key) in ("grid", "hydra")}
        return self.anchored({key: value for key, value in keys.items() if key not in grids}, file.path.parent) | grids

    def _compose(self, group: str, name: str) -> dict[str, Any]:
        """One option with its own defaults list applied, and its interpolations left for later."""
        base = ConfigFile(self.file(group, name), {})
        primary = primary_config(self.files, base, [{group: None}])
        config: dict[str, Any] = {}
        for layer in self._flattened(defaults_list(self.files, primary, {group: Choice(name)}, False)).layers:
            for key, value in self.keys_of(layer.config_path, layer.package).items():
                if root_of(key) == group:
                    config = with_part(config, key, value)
        return config.get(group, {})

    def _flattened(self, found: DefaultsList) -> DefaultsList:
        """A subfolder of models or estimators makes a key only if they have a parameter of its name."""
        layers = list(found.layers)
        for index, layer in enumerate(layers):
            role, _, name = layer.package.partition(".")
            by_folder = layer.part == role and layer.config_path.startswith(f"{role}/{name.replace('.', '/')}/")
            if role in CHOICES and by_folder and not self._has_parameter(found.layers, role, root_of(name)):
                layers[index] = replace(layer, package=role)
        return replace(found, layers=layers)

    def _has_parameter(self, layers: Sequence[Layer], role: str, name: str) -> bool:
        own = [self.keys_of(layer.config_path, layer.package).get(role) for layer in layers if layer.part == role]
        targets = [part["_target_"] for part in own if isinstance(part, dict) and "_target_" in part]
        with under(f"{role}._target_"):
            return bool(targets) and accepts(locate(str(targets[-1])), name)


def with_part(config: dict[str, Any], key: str, value: Any) -> dict[str, Any]:
    """`config` with one file of a model, estimator or runner merged in at `key`, its package."""
    role, *path = key.split(".")
    for name in reversed(path):
        value = {name: value}
    old = config.get(role)
    completing = bool(path) or not (isinstance(old, dict) and "_target_" in old)
    return {**config, role: merged(old, value, config, completing)}
