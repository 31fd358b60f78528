"""Hydra's config groups: which options exist, and what each composes to."""

import functools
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
    """A file as Hydra reads it, so that 1e-5 is a number."""
    with reading(str(path)):
        content = OmegaConf.to_container(OmegaConf.load(path))
    if not isinstance(content, dict):
        raise InputError(str(path), "must hold a mapping of keys to values")
    return {str(key): value for key, value in content.items()}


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

    def _compose(self, group: str, name: str) -> dict[str, Any]:
        """One option with its own defaults list applied, and its interpolations left for later."""
        content = read_yaml(self.file(group, name))
        if "defaults" not in content and group not in content:
            return content  # composing takes a hundred times as long, and would give the same
        with reading(f"{group}={name}"):
            composed = self._loader.load_configuration(f"{group}/{name}", [], RunMode.RUN, from_shell=False)
            node: Any = OmegaConf.to_container(composed)
        for part in (group, *name.split("/")[:-1]):
            node = node.get(part, node)
        return node
