"""The settings that hold for a whole sweep: where it is stored, what runs it, and where it is tracked."""

import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, fields
from pathlib import Path
from typing import Any, TypeVar

from raresim_dist.errors import InputError, error_prefix, one_of, real, suggest, whole_number
from raresim_dist.sweep.study.tracking import Tracking

T = TypeVar("T")
_RESERVED = ("mlflow.db", "mlartifacts")
_LONGEST_NAME = 200  # bytes; file systems allow 255, and the rest is left for endings


def section(kind: type[T], key: str, values: Any) -> T:
    """A dataclass from one section of a config, with a clear error for an unknown key."""
    names = [field.name for field in fields(kind)]  # type: ignore[arg-type]
    if not isinstance(values, Mapping):
        raise InputError(key, f"is a group of settings, not {values!r}; set {key}.{names[0]} and the like")
    with error_prefix(key):
        for name in values:
            if name not in names:
                raise InputError(str(name), f"is unknown; {suggest(name, names)}")
        return kind(**values)


def folder_of(results_dir: Path, name: Any) -> Path:
    """The folder of the sweep called `name`."""
    text = str(name)
    plain = text.isprintable() and not re.search(r"^[-.\s]|[/\\]|^$", text) and len(text.encode()) <= _LONGEST_NAME
    if not plain or text.startswith(_RESERVED) or not isinstance(name, str | int | float):
        cure = "use a short name with no slash and no leading dot or dash, and set results_dir to store it elsewhere"
        raise InputError("name", f"{text!r} cannot name a folder inside the results folder; {cure}")
    return results_dir / text


def _is_address(text: Any) -> bool:
    found = re.fullmatch(r"auto|(?:[\w.-]+|\[[\da-fA-F:.]+\]):(\d{1,5})", str(text))
    return found is not None and (found[1] is None or 0 < int(found[1]) < 2**16)


@dataclass(frozen=True)
class Runner:
    kind: str = "local"
    workers: int | None = None
    address: str | None = None
    timeout: float | None = None
    connect_timeout: float = 30

    def __post_init__(self) -> None:
        one_of("kind", self.kind, ("local", "cluster", "inline"))
        if self.workers is not None:
            object.__setattr__(self, "workers", whole_number("workers", self.workers))
        if self.timeout is not None:
            real("timeout", self.timeout, above=0, most=1e8)
        real("connect_timeout", self.connect_timeout, above=0)
        if self.kind == "cluster" and not _is_address(self.address):
            wanted = "runner=cluster needs the head's HOST:PORT, such as head:6379, or auto on one of its nodes"
            if self.address is not None:
                wanted += f", not {self.address!r}"
            if "://" in str(self.address):
                wanted += "; from outside a cluster, submit the sweep as a Ray job"
            raise InputError("address", wanted)
        if self.kind != "cluster" and self.address is not None:
            raise InputError("address", f"runner={self.kind} joins no cluster; add runner=cluster")


@dataclass(frozen=True)
class Settings:
    name: str
    results_dir: Path
    runner: Runner = Runner()
    tracking: Tracking = field(default_factory=Tracking)

    @classmethod
    def from_config(cls, config: Mapping[str, Any]) -> "Settings":
        if not isinstance(config["results_dir"], str | Path):
            raise InputError("results_dir", f"must be a folder, not {config['results_dir']!r}")
        results_dir = Path(config["results_dir"]).expanduser()
        name = folder_of(results_dir, config["name"]).name
        runner, tracking = (
            section(Runner, "runner", config["runner"]),
            section(Tracking, "tracking", config["tracking"]),
        )
        return cls(name, results_dir, runner, tracking)

    @property
    def folder(self) -> Path:
        return self.results_dir / self.name

    def stored(self) -> dict[str, Any]:
        """What `resume` needs: no path, so that the folder can move, and no password."""
        return {"runner": asdict(self.runner), "tracking": self.tracking.stored()}
