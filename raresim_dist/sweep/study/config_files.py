"""Finding and reading config files, as the repository from which Hydra works out a defaults list."""

import io
import posixpath
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib import resources
from pathlib import Path
from typing import Any

import yaml
from hydra._internal.config_repository import ConfigRepository
from hydra.core.object_type import ObjectType
from hydra.errors import HydraException
from hydra.plugins.config_source import ConfigResult, ConfigSource
from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from raresim_dist.errors import InputError, suggest
from raresim_dist.formats.text import read_text

PACKAGED = Path(str(resources.files("raresim_dist.conf")))
CHOICES = ("model", "estimator")
PARTS = (*CHOICES, "runner")  # the groups whose option fills the key of the same name
GROUPS = (*PARTS, "experiment")
SWEEP_KEYS = ("name", "results_dir", "runner", "tracking")
CELL_KEYS = (*CHOICES, "seed", "confidence", "replicates", "budget", "vars", "common_random_numbers")
STUDY_KEYS = (*CELL_KEYS, *SWEEP_KEYS, "grid", "per_estimator", "hydra")
STUDY = "_study_"  # the config path of the study file, which may have any name and lie anywhere

_LARGEST_YAML = 2**24  # bytes; a judgement: a larger file is data, which YAML parses too slowly
_NO_CONTENT = OmegaConf.create()  # Hydra orders the files, and never sees their keys


@contextmanager
def reading(key: str) -> Iterator[None]:
    """Turn whatever is wrong with a config file into bad input."""
    try:
        yield
    except InputError:
        raise
    except (HydraException, OmegaConfBaseException, yaml.YAMLError, OSError, ValueError, RecursionError) as error:
        raise InputError(key, " ".join(str(error).split("Config search path")[0].split())) from None


def root_of(key: str) -> str:
    return str(key).partition(".")[0]


def check_keys(keys: Iterable[str], known: Sequence[str]) -> None:
    for key in keys:
        if root_of(key) not in known:
            nested = f"; a parameter goes under its group, as in model.{key}" if root_of(key) == key else ""
            raise InputError(str(key), f"is not a setting here; {suggest(root_of(key), known)}{nested}")


@dataclass(frozen=True)
class ConfigFile:
    path: Path
    content: dict[str, Any]
    package: str | None = None  # from its `# @package` line
    defaults: list[Any] = field(default_factory=list)

    @classmethod
    def read(cls, path: Path) -> "ConfigFile":
        """As Hydra reads it, so that 1e-5 is a number, but in any encoding."""
        text = read_text(path, _LARGEST_YAML)
        stream = io.StringIO(text)
        stream.name = path.name  # for the parser's messages
        with reading(str(path)):
            loaded = OmegaConf.to_container(OmegaConf.load(stream))
            directives = re.findall(r"^\s*#\s*@package\b.*", re.split(r"(?m)^\s*[^#\s]", text, maxsplit=1)[0], re.M)
            package = ConfigSource._get_header_dict("\n".join(directives))["package"]
        if not isinstance(loaded, dict):
            raise InputError(str(path), "must hold a mapping of keys to values")
        content = {str(key): value for key, value in loaded.items()}
        defaults = content.pop("defaults", [])
        return cls(path, content, package, defaults if isinstance(defaults, list) else [defaults])


class ConfigFiles(ConfigRepository):
    """Each file is read once. What a study may write more loosely than Hydra allows is put into Hydra's form."""

    def __init__(self, folders: Sequence[Path], study: ConfigFile | None = None) -> None:
        self.sources = []
        self.folders, self.study = list(folders), study
        self.files: dict[str, ConfigFile] = {}
        self.interpolates = False  # whether any defaults list read so far has an interpolation
        self._loaded: dict[str, ConfigResult | None] = {}
        self._options: dict[str, dict[str, Path]] = {}
        if study:
            self.define(STUDY, study)

    def options(self, group: str) -> dict[str, Path]:
        """Each option's name and file."""
        if group not in self._options:
            found = {
                path.relative_to(folder / group).with_suffix("").as_posix(): path
                for folder in reversed(self.folders)
                for path in (folder / group).rglob("*.yaml")
            }
            self._options[group] = dict(sorted(found.items()))
        return self._options[group]

    def define(self, config_path: str, file: ConfigFile) -> None:
        """Make `file` the config at `config_path`."""
        self.files[config_path] = file
        self.interpolates |= "${" in repr(file.defaults)
        entries = [entry for written in file.defaults for entry in self._entries(written, config_path)]
        entries.sort(key=lambda entry: isinstance(entry, dict) and "override" in next(iter(entry)).split()[:-1])
        with reading(str(file.path)):
            defaults = self._create_defaults_list(file.path.name, OmegaConf.create(entries)) if entries else []
        header = {"package": _package(config_path, file)}
        self._loaded[config_path] = ConfigResult("raresim", str(file.path), _NO_CONTENT, header, defaults)

    def is_plain(self, config_path: str) -> bool:
        """Whether it exists, includes nothing and names no package."""
        loaded = self.load_config(config_path)
        return loaded is not None and not loaded.defaults_list and loaded.header["package"] is None

    def load_config(self, config_path: str) -> ConfigResult | None:
        if config_path not in self._loaded and (path := self._find(config_path)):
            self.define(config_path, ConfigFile.read(path))
        return self._loaded.setdefault(config_path, None)

    def config_exists(self, config_path: str) -> bool:
        return config_path in self.files or self._find(config_path) is not None

    def group_exists(self, config_path: str) -> bool:
        return any((folder / config_path).is_dir() for folder in self.folders)

    def get_group_options(self, group_name: str, results_filter: ObjectType | None = None) -> list[str]:
        return list(self.options(group_name))

    def _find(self, config_path: str) -> Path | None:
        beside = [self.study.path.parent] if self.study and config_path.partition("/")[0] not in GROUPS else []
        name = f"{config_path.removesuffix('.yaml')}.yaml"
        places = [folder / name for folder in (*beside, *self.folders)]
        if "/" in name:
            places.append(Path("/", name))  # Hydra takes the first slash off an absolute path
        return next((path for path in places if path.is_file()), None)

    def _entries(self, written: Any, config_path: str) -> Iterator[Any]:
        """What Hydra is to see of one entry of a defaults list."""
        if isinstance(written, dict):
            for key, value in written.items():
                yield from self._group_entries(str(key), value, config_path)
        elif written not in ("config", "/config") or self._has_own_config(config_path):
            yield self._included(str(written), config_path)

    def _has_own_config(self, config_path: str) -> bool:
        """The packaged config.yaml lies below every study, whether it is listed or not."""
        if config_path.partition("/")[0] in PARTS:
            return True
        found = self._find("config")
        taken = [PACKAGED / "config.yaml", self.files[config_path].path, *([self.study.path] if self.study else [])]
        return found is not None and not any(found.samefile(path) for path in taken)

    def _included(self, name: str, config_path: str) -> str:
        """An option in a subfolder may include a file beside it, or one at the top of its group."""
        group, folder = config_path.partition("/")[0], posixpath.dirname(config_path)
        if group not in GROUPS or folder == group or name == "_self_":
            return name
        found = [path for path in (f"{folder}/{name}", f"{group}/{name}") if self._find(path)]
        if len(found) != 1 or (loaded := self._find(found[0])) is None:
            return name
        package = ConfigFile.read(loaded).package
        return f"/{found[0]}" if package else f"/{found[0]}@{posixpath.dirname(name).replace('/', '.') or '_here_'}"

    def _group_entries(self, key: str, value: Any, config_path: str) -> Iterator[Any]:
        *keywords, target = key.split() or [""]
        group, home = target.strip("/"), config_path.partition("/")[0]
        if group.startswith("hydra/"):
            check_hydra_setting(group, value)
        elif home in PARTS:
            yield {key: value}
        elif group in GROUPS and (value is None or re.fullmatch(r"[^,(]+", _as_name(value))):
            if home == group == "experiment":  # it cannot replace itself, so it builds on the other
                keywords = [word for word in keywords if word != "override"]
            yield {" ".join([*keywords, f"/{group}"]): value if value is None else str(value)}
        elif group in GROUPS or self._is_setting(group, value):
            name = f"_entry_{len(self.files)}"  # a sweep or a setting, which counts as a file with that one key
            self.define(name, ConfigFile(self.files[config_path].path, {group: value}))
            yield f"/{name}"
        else:
            yield {key: value}

    def _is_setting(self, key: str, value: Any) -> bool:
        names_option = isinstance(value, str | list) and self.group_exists(key)
        return root_of(key) in STUDY_KEYS and "@" not in key and value is not None and not names_option


def check_hydra_setting(key: str, value: Any) -> None:
    """Hydra's own settings say how it logs and launches, and change no cell; but for those of its sweeper."""
    if key == "hydra/sweeper" and value not in ("basic", None):
        raise InputError(key, f"{value!r} would choose the points itself, and raresim runs whole grids; use `grid`")


def _as_name(value: Any) -> str:
    return "" if isinstance(value, list | dict) else str(value)


def _package(config_path: str, file: ConfigFile) -> str | None:
    """The file's `# @package` line, unless its keys show that they belong elsewhere."""
    folder = config_path.partition("/")[0]
    top_level = [root_of(key) in STUDY_KEYS for key in file.content]
    if file.package is None and folder in file.content and all(top_level):
        return "_global_"
    if file.package == "_global_" and folder in PARTS and folder not in file.content and not all(top_level):
        return None
    return None if file.package == "_group_" else file.package
