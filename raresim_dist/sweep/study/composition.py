"""Merging the files of a study's defaults list into one config, for one choice of groups."""

from collections.abc import Collection, Iterator, Mapping
from pathlib import Path
from typing import Any

from raresim_dist.errors import error_prefix
from raresim_dist.sweep.study.assign import Deletion, assigned
from raresim_dist.sweep.study.build import locate, missing_arguments
from raresim_dist.sweep.study.config_files import CELL_KEYS, CHOICES, PARTS, STUDY_KEYS, SWEEP_KEYS, check_keys, root_of
from raresim_dist.sweep.study.defaults import Choice, DefaultsList
from raresim_dist.sweep.study.expansion import SharedSettings, target_of
from raresim_dist.sweep.study.groups import Groups, with_part
from raresim_dist.sweep.study.overrides import is_choice, is_definition

Config = dict[str, Any]


class Composition:
    """The files of a defaults list, less the choices of a model, estimator or runner that a later choice replaces.

    A file chooses with an entry of its defaults list, with a name as in `model: tandem`, or with a whole definition.
    The groups in `outside` are chosen by a grid or the command line, which come after every file.
    """

    def __init__(self, groups: Groups, found: DefaultsList, outside: Collection[str] = ()) -> None:
        self.layers, self.options = found.layers, found.options
        self.keys = [dict(groups.keys_of(layer.config_path, layer.package)) for layer in self.layers]
        self._files = groups.files.files
        self.named: dict[str, Any] = {}  # what keys such as `model: tandem` choose
        self.defined: dict[str, Config] = {}  # the last whole definitions that keys give
        for keys in self.keys:
            check_keys(keys, STUDY_KEYS)
        replaced = {part: self._replaced(part, found, part in outside) for part in PARTS}
        for role in CHOICES:
            self._choose(role, replaced[role])
        self._choose_runner(replaced["runner"])

    def config(self, definitions: Mapping[str, Config], shared: SharedSettings | None = None) -> Config:
        """The files merged in their order, over the `definitions` that a grid or the command line gives."""
        config: Config = dict(definitions)
        estimator = definitions.get("estimator") or self.defined.get("estimator") or self._option("estimator")
        for layer, keys in zip(self.layers, self.keys, strict=True):
            settings = []
            for key, value in keys.items():
                if root_of(key) == layer.part or (key in CHOICES and is_definition(value)):
                    config = with_part(config, key, value)
                elif root_of(key) in (*CELL_KEYS, *SWEEP_KEYS):
                    settings.append((key, value))
            config = assigned(config, shared.of(target_of(estimator), settings) if shared else settings)
        return config

    def own_keys(self) -> Iterator[tuple[Path, Config]]:
        """The folder of each file, and those of its keys that are no part of the config, such as `grid`."""
        for layer, keys in zip(self.layers, self.keys, strict=True):
            own = {key: value for key, value in keys.items() if root_of(key) not in (*CELL_KEYS, *SWEEP_KEYS)}
            yield self._files[layer.config_path].path.parent, assigned({}, own)

    def files_with(self, key: str) -> list[str]:
        return [layer.config_path for layer, keys in zip(self.layers, self.keys, strict=True) if key in keys]

    def _option(self, part: str) -> Config:
        config: Config = {}
        for layer, keys in zip(self.layers, self.keys, strict=True):
            if layer.part == part and part in keys:
                config = with_part(config, part, keys[part])
        return config.get(part, {})

    def _replaced(self, part: str, found: DefaultsList, outside: bool) -> set[int]:
        """The places of the files whose choice of `part` comes before that of the defaults list."""
        others = {index for index, layer in enumerate(self.layers) if layer.part != part}
        if outside:
            return others
        if chooser := found.overridden_in.get(part):  # `override` stands at the end of its list
            inside = [i for i, layer in enumerate(self.layers) if chooser in (layer.config_path, *layer.included_by)]
            return {index for index in others if index <= inside[-1] and self.layers[index].config_path != chooser}
        start = next((index for index, layer in enumerate(self.layers) if layer.part == part), 0)
        return {index for index in others if index < start}

    def _choose(self, role: str, replaced: set[int]) -> None:
        for index, (layer, keys) in enumerate(zip(self.layers, self.keys, strict=True)):
            if layer.part == role or role not in keys or (isinstance(keys[role], dict) and not is_choice(keys[role])):
                continue
            if index in replaced:
                if not self._adjusts_option(role, keys[role]):
                    del keys[role]
            elif is_definition(keys[role]):
                self.named.pop(role, None)
                self.defined[role] = keys[role]
            else:
                name = keys.pop(role)
                self.named[role] = Choice(None) if name is None else name

    def _adjusts_option(self, role: str, value: Any) -> bool:
        """Whether `value` is settings for the chosen option that repeat its `_target_`.

        Many models share one class, so a mapping that makes a model by itself is another model.
        """
        if not is_definition(value) or value["_target_"] != self._option(role).get("_target_"):
            return False
        with error_prefix(f"{role}._target_"):
            return role == "estimator" or bool(missing_arguments(locate(str(value["_target_"])), value))

    def _choose_runner(self, replaced: set[int]) -> None:
        for index, keys in enumerate(self.keys):
            if isinstance(keys.get("runner"), str):
                name = keys.pop("runner")
                if index not in replaced:
                    self.named["runner"] = name
                    replaced = replaced | {i for i in range(index) if self.layers[i].part != "runner"}
        chosen = self._option("runner")
        for keys in (self.keys[index] for index in replaced):
            for name in particular_keys(chosen):
                keys.pop(f"runner.{name}", None)
                if isinstance(keys.get("runner"), dict):
                    keys.update(assigned(keys, {f"runner.{name}": Deletion(must_exist=False)}))


def particular_keys(runner: Mapping[str, Any]) -> tuple[str, ...]:
    """The settings of an earlier runner that choosing `runner` ends. All the others stay."""
    return ("kind",) if runner.get("kind") == "cluster" and not runner.get("address") else ("kind", "address")
