"""Hydra's config groups: which options exist, and what each composes to."""

import functools
import io
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from importlib import resources
from pathlib import Path
from typing import Any

import yaml
from hydra._internal.config_loader_impl import ConfigLoaderImpl
from hydra._internal.utils import create_config_search_path
from hydra.errors import HydraException
from hydra.types import RunMode
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from raresim_dist.errors import InputError, suggest
from raresim_dist.models.files.text import read_text
from raresim_dist.sweep.assign import merged
from raresim_dist.sweep.paths import anchored

_LARGEST_YAML = 2**24  # bytes
GROUPS = ("model", "estimator", "runner", "experiment")
PACKAGED = Path(str(resources.files("raresim_dist.conf")))


@contextmanager
def reading(key: str) -> Iterator[None]:
    """Turn whatever is wrong with a config file into bad input."""
    try:
        yield
    except (HydraException, OmegaConfBaseException, yaml.YAMLError, OSError, UnicodeError, RecursionError) as error:
        raise InputError(key, " ".join(str(error).split("Config search path")[0].split())) from None


def read_yaml(path: Path) -> dict[str, Any]:
    """A file as Hydra reads it, so that 1e-5 is a number, but in any encoding."""
    stream = io.StringIO(read_text(path, _LARGEST_YAML))
    stream.name = path.name  # for the parser's messages
    with reading(str(path)):
        content = OmegaConf.to_container(OmegaConf.load(stream))
    if not isinstance(content, dict):
        raise InputError(str(path), "must hold a mapping of keys to values")
    return {str(key): value for key, value in content.items()}


def interpolated(config: dict[str, Any]) -> Any:
    """`config` with its interpolations resolved; or itself, at once, if it has none."""
    text = repr(config)
    if "${" not in text and "'???'" not in text:
        return config
    with reading("config"):
        return OmegaConf.to_container(OmegaConf.create(config), resolve=True, throw_on_missing=True)


class Groups:
    """The user's config folders, in order, and then ours. It leaves Hydra's global state alone."""

    def __init__(self, folders: Sequence[Path] = ()) -> None:
        self.folders = [*(folder.resolve() for folder in folders), PACKAGED]
        search_path = create_config_search_path(None)
        for folder in reversed(self.folders):
            search_path.prepend("raresim", f"file://{folder}")
        self._loader = ConfigLoaderImpl(search_path)
        self.compose = functools.cache(self._compose)

    def options(self, group: str) -> dict[str, Path]:
        """Each option's name and file."""
        found = {
            path.relative_to(folder / group).with_suffix("").as_posix(): path
            for folder in reversed(self.folders)
            for path in (folder / group).rglob("*.yaml")
        }
        return dict(sorted(found.items()))

    def file(self, group: str, name: Any) -> Path:
        options = self.options(group)
        if str(name) not in options:
            raise InputError(group, f"there is no {group} named {name!r}; {suggest(name, options)}")
        return options[str(name)]

    def anchored(self, node: Any, folder: Path) -> Any:
        """`node` as named in `folder`. Code may also lie in a config folder, just above it, or in the current one."""
        theirs = [place for home in self.folders[:-1] for place in (home, home.parent)]
        return anchored(node, folder, [*theirs, Path.cwd()])

    def _compose(self, group: str, name: str, including: tuple[str, ...] = ()) -> dict[str, Any]:
        """One option with its own defaults list applied, and its interpolations left for later."""
        file = self.file(group, name)
        content = self.anchored(read_yaml(file), file.parent)
        defaults = content.get("defaults", [])
        if group in content or not (isinstance(defaults, list) and all(map(self.options(group).get, _names(defaults)))):
            return self.anchored(self._composed_by_hydra(group, name), file.parent)
        if name in including:
            raise InputError(f"{group}={name}", "includes itself through its defaults list")
        config: dict[str, Any] = {}
        for entry in defaults if "_self_" in defaults else [*defaults, "_self_"]:
            layer = content if entry == "_self_" else self._compose(group, entry, (*including, name))
            config = merged(config, {key: layer[key] for key in layer if key != "defaults"})
        return config

    def _composed_by_hydra(self, group: str, name: str) -> dict[str, Any]:
        """For packages and nested groups. It takes a hundred times as long, and reads UTF-8 only."""
        with reading(f"{group}={name}"):
            composed = self._loader.load_configuration(f"{group}/{name}", [], RunMode.RUN, from_shell=False)
            node: Any = OmegaConf.to_container(composed)
        for part in (group, *name.split("/")[:-1]):
            node = node.get(part, node)
        return node


def _names(defaults: list[Any]) -> list[str]:
    return [str(entry) for entry in defaults if entry != "_self_"]
