"""Expanding the axes of a grid into its points, for studies and for sweeps from Python alike."""

import itertools
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from raresim_dist.errors import InputError, error_prefix, suggest
from raresim_dist.sweep.study.assign import Setting
from raresim_dist.sweep.study.build import accepts, locate, parameters_of
from raresim_dist.sweep.study.overrides import Axis, is_group_choice

Target = Callable[..., Any] | str  # what makes an estimator, or its name, which is looked up only if need be


class GridPoint(NamedTuple):
    choices: dict[str, Any]  # of a model, an estimator or another group
    settings: list[Setting]  # from the grid, in the order of its axes
    overrides: list[Setting]  # from the command line, likewise


def count_points(axes: Iterable[Axis]) -> int:
    return math.prod(len(axis.points) for axis in axes)


def points_of(grid: Sequence[Axis], overrides: Sequence[Axis] = (), *, estimators_last: bool) -> Iterator[GridPoint]:
    """The last axis varies fastest. With `estimators_last`, those of estimators do, so that rivals are neighbours."""
    axes = [*grid, *overrides]
    order = list(range(len(axes)))
    if estimators_last:
        order.sort(key=lambda index: all(key.startswith("estimator") for key in axes[index].keys))
    for values in itertools.product(*(axes[index].points for index in order)):
        by_axis, point = dict(zip(order, values, strict=True)), GridPoint({}, [], [])
        for index in range(len(axes)):
            settings = point.settings if index < len(grid) else point.overrides
            for key, value in by_axis[index].items():
                if is_group_choice(key, value):
                    point.choices[key] = value
                else:
                    settings.append((key, value))
        yield point


@dataclass
class SharedSettings:
    """An estimator takes only the settings that it has. This keeps track, so that one which none takes is refused."""

    taken: dict[str, bool] = field(default_factory=dict)
    offered: set[str] = field(default_factory=set)

    def of(self, target: Target, settings: Iterable[Setting]) -> Iterator[Setting]:
        """`settings` without those that the estimator lacks."""
        for key, value in _spread(settings):
            if not key.startswith("estimator.") or "_target_" in key or self._takes(target, key.split(".")[1]):
                yield key, value

    def check(self) -> None:
        for name, taken in self.taken.items():
            if not taken:
                problem = f"no estimator of this sweep has such a setting; {suggest(name, self.offered)}"
                raise InputError(f"estimator.{name}", problem)

    def _takes(self, target: Target, name: str) -> bool:
        if isinstance(target, str):
            with error_prefix("estimator._target_"):
                target = locate(target)
        self.offered.update(parameters_of(target))
        self.taken[name] = self.taken.get(name, False) or accepts(target, name)
        return accepts(target, name)


def target_of(estimator: dict[str, Any]) -> str:
    return str(estimator.get("_target_"))


def _spread(settings: Iterable[Setting]) -> Iterator[Setting]:
    for key, value in settings:
        if key == "estimator" and isinstance(value, dict | None):
            yield from ((f"estimator.{name}", part) for name, part in (value or {}).items())
        else:
            yield key, value
