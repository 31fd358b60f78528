"""A cell: one model with one estimator, one set of parameters and one replicate number."""

import functools
import json
from dataclasses import asdict, dataclass, field
from typing import Any

from raresim_dist.errors import InputError, real, whole
from raresim_dist.estimators.base import Estimator
from raresim_dist.models.base import Model
from raresim_dist.statistics.stopping import Budget
from raresim_dist.sweep.assign import flattened
from raresim_dist.sweep.build import build
from raresim_dist.sweep.identity import digest
from raresim_dist.sweep.settings import section


@dataclass(frozen=True)
class Part:
    """A cell's model or estimator: its name, and either its config or, from Python, the object itself."""

    role: str
    name: str
    config: dict[str, Any] | None = None
    given: Any = None

    @functools.cached_property
    def key(self) -> str:
        return digest(self.given) if self.config is None else _built(self.role, json.dumps(self.config))[1]

    def build(self) -> Any:
        return self.given if self.config is None else _built(self.role, json.dumps(self.config))[0]


@functools.lru_cache(maxsize=32)
def _built(role: str, config: str) -> tuple[Any, str]:
    node = json.loads(config)
    if "_target_" not in node:
        raise InputError(f"{role}._target_", f"is missing; it names a class in raresim_dist.{role}s, or your own")
    thing = build(role, node)
    if not isinstance(thing, Model if role == "model" else Estimator):
        raise InputError(f"{role}._target_", f"{node['_target_']} makes a {type(thing).__name__}, which is no {role}")
    return thing, digest(thing)


def stream_of(key: str) -> int:
    """53 bits of a key, so that the number survives any JSON reader."""
    return int(key[:14], 16) >> 3


@dataclass(frozen=True)
class Cell:
    model: Part
    estimator: Part
    budget: Budget
    seed: int = 0
    replicate: int = 0
    confidence: float = 0.95
    vars: dict[str, Any] = field(default_factory=dict)

    def __post_init__(self) -> None:
        object.__setattr__(self, "seed", whole("seed", self.seed, least=0, most=2**63 - 1))
        object.__setattr__(self, "confidence", real("confidence", self.confidence, above=0, below=1))

    @functools.cached_property
    def key(self) -> str:
        """It follows from the content and the seed, and not from names, the budget or the place in a grid."""
        return digest([self.model.key, self.estimator.key, self.seed, self.replicate])

    @property
    def stream(self) -> int:
        return stream_of(self.key)

    @property
    def params(self) -> dict[str, Any]:
        params: dict[str, Any] = {}
        for role, config in (("model", self.model.config), ("estimator", self.estimator.config), ("vars", self.vars)):
            params |= flattened({name: part for name, part in (config or {}).items() if name != "_target_"}, role)
        return params | {"seed": self.seed}

    def to_data(self) -> dict[str, Any]:
        parts = {part.role: {"name": part.name, "config": part.config} for part in (self.model, self.estimator)}
        others = {name: getattr(self, name) for name in ("seed", "replicate", "confidence", "vars")}
        return {**parts, "budget": asdict(self.budget), **others}

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> "Cell":
        parts = {role: Part(role, **data[role]) for role in ("model", "estimator")}
        return cls(**{**data, **parts, "budget": section(Budget, "budget", data["budget"])})
