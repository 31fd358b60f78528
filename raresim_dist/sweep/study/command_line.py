"""The overrides of one command, sorted by what they apply to."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from raresim_dist.errors import InputError
from raresim_dist.sweep.study.assign import KINDS, Deletion, Setting
from raresim_dist.sweep.study.config_files import CELL_KEYS, SWEEP_KEYS, check_hydra_setting, check_keys, root_of
from raresim_dist.sweep.study.defaults import Choice
from raresim_dist.sweep.study.groups import Groups
from raresim_dist.sweep.study.overrides import Axis, is_group_choice


class CommandLine:
    def __init__(self, axes: Sequence[Axis], groups: Groups) -> None:
        self.axes: list[Axis] = []  # of the cells, in the order in which they apply
        self.for_sweep: list[Setting] = []  # the settings of the whole sweep, likewise
        self.chosen: dict[str, Any] = {}  # the groups of which it names one option
        for index, axis in enumerate(axes):
            if not any(_takes_place_of(later, axis) for later in axes[index + 1 :]):
                self._add(_added_by(axes[:index], axis).as_read(groups, Path.cwd()))

    def replaces(self, line: Axis) -> bool:
        """Its keys replace the same keys in a grid; but `model={level:3}` replaces no model."""
        return all(
            any(key in axis.keys and not (line.chooses(key) and _holds_settings(axis, key)) for axis in self.axes)
            for key in line.keys
        )

    def unswept(self, root: str) -> list[Setting]:
        """The settings under `root` that every cell shares."""
        single = (item for axis in self.axes if len(axis.points) == 1 for item in axis.points[0].items())
        return [(key, value) for key, value in single if root_of(key) == root and not is_group_choice(key, value)]

    def _add(self, axis: Axis) -> None:
        (key,) = axis.keys
        if key.startswith(("hydra.sweeper.params", "hydra.searchpath")):
            raise InputError(key, "is read only from a study; on the command line, use key=a,b and --config-dir")
        if re.match("hydra[./]", key):
            check_hydra_setting(key, only_value(key, axis))
        elif key == "experiment" or (key == "runner" and axis.chooses(key)):
            self.chosen[key] = only_value(key, axis)
        elif axis.chooses(key):
            self.axes.append(axis)
            if len(axis.points) == 1:
                self.chosen[key] = axis.points[0][key]
        elif root_of(key) in SWEEP_KEYS:
            self.for_sweep.append((key, only_value(key, axis)))
        else:
            check_keys([key], (*CELL_KEYS, *SWEEP_KEYS))
            self.axes.append(axis)


def only_value(key: str, axis: Axis) -> Any:
    """The value of a key of the whole sweep. Deleting one that is not set leaves it at its default."""
    if len(axis.points) != 1:
        raise InputError(key, "holds for the whole sweep, so it takes one value; run one command for each")
    value = axis.points[0][key]
    return replace(value, must_exist=False) if isinstance(value, Deletion) else value


def _added_by(earlier: Sequence[Axis], axis: Axis) -> Axis:
    """After `+group=a`, `group=b` adds b."""
    (key,) = axis.keys
    before = (other.points[0].get(key) for other in earlier)
    if not (axis.chooses(key) and any(isinstance(value, Choice) and value.sign == "+" for value in before)):
        return axis
    values = (point[key] for point in axis.points)
    return Axis.of(key, [_with_plus(value) if isinstance(value, Choice) else value for value in values])


def _with_plus(choice: Choice) -> Choice:
    return Choice(None if choice.sign == "~" else choice.name, "+")


def _holds_settings(axis: Axis, key: str) -> bool:
    return not axis.chooses(key) and any(isinstance(point[key], dict) for point in axis.points)


def _takes_place_of(later: Axis, earlier: Axis) -> bool:
    """Whether a word cancels an earlier one, and is not applied after it."""
    (key,) = earlier.keys
    if later.keys != earlier.keys or later.chooses(key) != earlier.chooses(key):
        return False
    return len(earlier.points) > 1 or earlier.chooses(key) or key.rpartition(".")[2] in KINDS
