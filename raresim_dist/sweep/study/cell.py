"""A cell: one model with one estimator, one set of parameters and one replicate number."""

import functools
import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from typing import Any

from raresim_dist.errors import InputError, real, whole_number
from raresim_dist.estimators.base import Estimator
from raresim_dist.estimators.nested.serving import serving
from raresim_dist.estimators.revisions import revisions
from raresim_dist.formats import notes
from raresim_dist.models.base import Model
from raresim_dist.statistics.stopping import Budget
from raresim_dist.sweep.study import loading
from raresim_dist.sweep.study.arguments import arguments_of
from raresim_dist.sweep.study.assign import flattened
from raresim_dist.sweep.study.build import build, locate
from raresim_dist.sweep.study.identity import digest
from raresim_dist.sweep.study.paths import as_written
from raresim_dist.sweep.study.settings import section


@dataclass(frozen=True)
class Component:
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

    @functools.cached_property
    def params(self) -> dict[str, Any]:
        arguments = arguments_of(self.given) if self.config is None else as_written(self.config)
        return flattened({name: part for name, part in arguments.items() if name != "_target_"}, self.role)


def forget_files() -> None:
    """Read users' code and data afresh for whatever is built from now on."""
    for forget in (_built.cache_clear, locate.cache_clear, loading.forget, notes.forget):
        forget()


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
    model: Component
    estimator: Component
    budget: Budget
    seed: int = 0
    replicate: int = 0
    confidence: float = 0.95
    vars: dict[str, Any] = field(default_factory=dict)
    paired: Sequence[str] = ()  # cells that differ in these parameters alone share their random numbers

    def __post_init__(self) -> None:
        object.__setattr__(self, "seed", whole_number("seed", self.seed, least=0, most=2**63 - 1))
        object.__setattr__(self, "confidence", real("confidence", self.confidence, above=0, below=1))

    @functools.cached_property
    def key(self) -> str:
        """It follows from the content and the seed, and not from names, the budget or the place in a grid."""
        raised = revisions(self.method(), self.model.build().asked())
        rest = filter(None, [self.group, raised])
        return digest([self.model.key, self.estimator.key, self.seed, self.replicate, *rest])

    def method(self) -> Estimator:
        """The estimator, in the form that serves the model."""
        return serving(self.estimator.build(), self.model.build().asked())

    @functools.cached_property
    def group(self) -> str | None:
        """What the cells that share their random numbers have in common."""
        if not self.paired:
            return None
        prefixes = tuple(f"{key}." for key in self.paired)
        others = sorted((key, value) for key, value in self.params.items() if not f"{key}.".startswith(prefixes))
        return digest([self.model.name, self.estimator.name, others, self.replicate])

    @property
    def stream(self) -> int:
        return stream_of(self.group or self.key)

    @property
    def params(self) -> dict[str, Any]:
        params = self.model.params | self.estimator.params | flattened(as_written(self.vars), "vars")
        return params | {"seed": self.seed} | ({"common_random_numbers": list(self.paired)} if self.paired else {})

    def to_data(self) -> dict[str, Any]:
        parts = {part.role: {"name": part.name, "config": part.config} for part in (self.model, self.estimator)}
        others = {name: getattr(self, name) for name in ("seed", "replicate", "confidence", "vars", "paired")}
        return {**parts, "budget": asdict(self.budget), **others}

    @classmethod
    def from_data(cls, data: dict[str, Any]) -> "Cell":
        parts = {role: Component(role, **data[role]) for role in ("model", "estimator")}
        return cls(**{**data, **parts, "budget": section(Budget, "budget", data["budget"])})
