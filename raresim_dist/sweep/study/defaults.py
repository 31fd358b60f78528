"""Which files make up a config, in which order and under which keys. Hydra's own code works that out."""

import contextlib
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

from hydra._internal.defaults_list import Deletion, OverrideMetadata, Overrides, _create_defaults_tree, _create_root
from hydra.core.default_element import DefaultsTreeNode, GroupDefault, InputDefault
from hydra.errors import ConfigCompositionException

from raresim_dist.errors import InputError, suggest
from raresim_dist.sweep.study.config_files import (
    GROUPS,
    PACKAGED,
    PARTS,
    STUDY,
    STUDY_KEYS,
    ConfigFile,
    ConfigFiles,
    reading,
    root_of,
)

_PLACEHOLDER = "_placeholder_"


@dataclass(frozen=True)
class Choice:
    """An option of a config group, named outside the defaults lists: `group=name`, `+group=name` or `~group`."""

    name: str | tuple[str, ...] | None
    sign: str = ""


@dataclass(frozen=True)
class Layer:
    """One file of a defaults list."""

    config_path: str
    package: str
    part: str | None  # the model, estimator or runner that it helps to define, as the option or included by it
    included_by: tuple[str, ...]


@dataclass(frozen=True)
class DefaultsList:
    layers: list[Layer]
    options: dict[str, Any]  # of each group
    overridden_in: dict[str, str]  # the config whose `override` chose a group's option


class DefaultsLists:
    """Hydra takes about 4 ms for a list. Options that include nothing and name no package all give the same list but
    for their own names, so it is asked once, about a placeholder."""

    def __init__(self, files: ConfigFiles) -> None:
        self.files = files
        self._known: dict[str, DefaultsList] = {}
        for part in PARTS:
            files.define(f"{part}/{_PLACEHOLDER}", ConfigFile(PACKAGED, {}))

    def primary(self, base: ConfigFile, entries: list[Any]) -> str:
        """The path of a config with the keys of `base` and then `entries`."""
        name = "_primary_" + re.sub(r"\W+", "_", repr(entries))
        if name not in self.files.files:
            self.files.define(name, replace(base, defaults=["_self_", *entries]))
        return name

    def of(self, primary: str, choices: Mapping[str, Choice], partial: bool = False) -> DefaultsList:
        """If `partial`, an option that must be named, `???`, may still be open."""
        plain = {
            part: choice.name
            for part, choice in choices.items()
            if part in PARTS and not choice.sign and choice.name and self.files.is_plain(f"{part}/{choice.name}")
        }
        if plain and not self.files.interpolates:
            with contextlib.suppress(InputError):  # it is raised again below, with the real names
                found = self._cached(primary, {**choices, **dict.fromkeys(plain, Choice(_PLACEHOLDER))}, partial)
                if not self.files.interpolates:
                    return _with_names(found, plain)
        return self._cached(primary, choices, partial)

    def _cached(self, primary: str, choices: Mapping[str, Choice], partial: bool) -> DefaultsList:
        if (label := repr((primary, choices, partial))) not in self._known:
            self._known[label] = _by_hydra(self.files, primary, choices, partial)
        return self._known[label]


def _with_names(found: DefaultsList, names: Mapping[str, Any]) -> DefaultsList:
    paths = {f"{part}/{_PLACEHOLDER}": f"{part}/{name}" for part, name in names.items()}
    layers = [
        replace(layer, config_path=paths[layer.config_path]) if layer.config_path in paths else layer
        for layer in found.layers
    ]
    options = {group: names[group] if name == _PLACEHOLDER else name for group, name in found.options.items()}
    return DefaultsList(layers, options, found.overridden_in)


def _by_hydra(files: ConfigFiles, primary: str, choices: Mapping[str, Choice], partial: bool) -> DefaultsList:
    overrides = _Overrides(files, choices)
    with reading("defaults"):
        try:
            tree = _create_defaults_tree(files, _create_root(primary, False), True, partial, False, overrides)
            overrides.ensure_overrides_used()
            overrides.ensure_deletions_used()
        except RecursionError:
            raise InputError("defaults", f"{files.files[overrides.latest].path} includes itself") from None
        except ConfigCompositionException as error:
            raise ConfigCompositionException(_with_file_name(error, files)) from None
        except OSError as error:
            raise OSError(_with_file_name(error, files)) from None
    filled = {group: node for group, node in overrides.filled.items() if not node.is_deleted()}
    layers = []
    for *above, node in _trails(tree, ()):
        part = next((key for key in PARTS if any(filled.get(key) is other for other in (*above, node))), None)
        included_by = tuple(other.get_config_path() for other in above)
        layers.append(Layer(node.get_config_path(), node.get_final_package(), part, included_by))
    overridden_in = {
        group: path
        for group, node in filled.items()
        if node.config_name_overridden and (path := overrides.override_metadata[group].containing_config_path)
    }
    options = {group: name for group, name in overrides.known_choices.items() if group not in GROUPS}
    return DefaultsList(layers, options | {group: node.get_name() for group, node in filled.items()}, overridden_in)


class _Overrides(Overrides):
    """Hydra walks a defaults list from its end, and consults this object at each entry.

    Our four groups may be named more than once, which Hydra would refuse. The last model, estimator or runner counts,
    and the others are left out. Each experiment is taken in.
    """

    def __init__(self, files: ConfigFiles, choices: Mapping[str, Choice]) -> None:
        super().__init__(files, [])
        self.files, self.latest = files, ""
        self.filled: dict[str, GroupDefault] = {}
        for key, choice in choices.items():
            name = list(choice.name) if isinstance(choice.name, tuple) else choice.name
            if choice.sign == "~":
                self.deletions[key] = Deletion(None if name is None else str(name))
            elif choice.sign == "+":
                group, _, package = key.partition("@")
                added = GroupDefault(group=group, package=package or None, value=name, external_append=True)
                self.append_group_defaults.append(added)
            else:
                self.override_choices[key] = name
                self.override_metadata[key] = OverrideMetadata(external_override=True)

    def is_overridden(self, default: InputDefault) -> bool:
        return super().is_overridden(default) and not self._is_filled(default)

    def is_deleted(self, default: InputDefault) -> bool:
        in_a_study = default.parent_package == "" and default.package is None
        if in_a_study and root_of(default.get_final_package()) not in STUDY_KEYS:
            default.package_header = "_global_"  # its folder holds studies, and names no key
        return super().is_deleted(default) or (self._is_filled(default) and default.get_group_path() in PARTS)

    def delete(self, default: InputDefault) -> None:
        assert isinstance(default, GroupDefault)
        if super().is_deleted(default):
            super().delete(default)
        default.deleted = True

    def set_known_choice(self, default: InputDefault) -> None:
        if default.get_config_path() in self.files.files:
            self.latest = default.get_config_path()
        if not (isinstance(default, GroupDefault) and (group := default.get_override_key()) in GROUPS):
            if isinstance(default, GroupDefault) and self.known_choices.get(key := default.get_override_key()):
                raise InputError(key, f"is in the defaults list twice; choose with `override {key}:`, or with no +")
            super().set_known_choice(default)
            return
        name = default.get_name()
        if name not in (None, "???") and not default.optional and not self.files.load_config(f"{group}/{name}"):
            raise InputError(group, f"there is no {group} named {name!r}; {suggest(name, self.files.options(group))}")
        if not self._is_filled(default):
            self.known_choices[group] = name
            if name not in (None, "???"):
                self.filled[group] = default

    def ensure_overrides_used(self) -> None:
        for group in self.override_metadata.keys() & set(GROUPS):  # a later entry has prevailed
            self.override_metadata[group].used = True
        super().ensure_overrides_used()

    def _is_filled(self, default: InputDefault) -> bool:
        later = self.filled.get(default.get_override_key()) if isinstance(default, GroupDefault) else None
        return later is not None and not later.is_deleted()


def _trails(
    node: DefaultsTreeNode | InputDefault, above: tuple[InputDefault, ...]
) -> Iterator[tuple[InputDefault, ...]]:
    """Each file in its order, after the files that include it."""
    if isinstance(node, DefaultsTreeNode):
        for child in node.children or []:
            yield from _trails(child, (*above, node.node))
    elif node.is_self():
        yield above
    elif not (node.is_deleted() or node.is_missing() or node.get_name() is None):
        yield (*above, node)


def _with_file_name(error: Exception, files: ConfigFiles) -> str:
    return str(error).replace(STUDY, files.study.path.name) if files.study else str(error)
