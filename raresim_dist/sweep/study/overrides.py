"""Hydra's override grammar, read into the axes of a grid."""

import contextlib
import functools
import math
import random
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from pathlib import Path
from typing import Any

from hydra._internal.grammar.grammar_functions import sort
from hydra.core.override_parser.overrides_parser import OverridesParser, create_functions
from hydra.core.override_parser.types import ChoiceSweep, Glob, IntervalSweep, Override, RangeSweep
from hydra.errors import HydraException

from raresim_dist.errors import InputError
from raresim_dist.sweep.study.assign import Deletion
from raresim_dist.sweep.study.config_files import GROUPS
from raresim_dist.sweep.study.defaults import Choice
from raresim_dist.sweep.study.groups import Groups

MOST_CELLS = 200_000  # a judgement: the driver holds every cell in memory, and a larger grid is more likely a slip


@dataclass(frozen=True)
class Axis:
    """The alternatives along one side of a grid. Each sets one key, or several that vary together."""

    points: Sequence[dict[str, Any]]

    @classmethod
    def of(cls, key: str, values: Sequence[Any]) -> "Axis":
        if not values:
            raise InputError(key, "has no values to sweep")
        return cls([{key: value} for value in values])

    @property
    def keys(self) -> set[str]:
        return {key for point in self.points for key in point}

    def chooses(self, key: str) -> bool:
        """Whether it names options of the group `key`, and not only settings."""
        return any(is_group_choice(key, point.get(key)) for point in self.points)

    def as_read(self, groups: Groups, folder: Path) -> "Axis":
        return Axis(groups.as_read(list(self.points), folder))


def is_definition(value: Any) -> bool:
    return isinstance(value, dict) and "_target_" in value


def is_choice(value: Any) -> bool:
    """A name or a whole definition, and not some settings for one that is chosen elsewhere."""
    return value is not None and (not isinstance(value, dict) or "_target_" in value)


def is_group_choice(key: str, value: Any) -> bool:
    return isinstance(value, Choice) or (key in GROUPS and is_choice(value) and not isinstance(value, Deletion))


def refuse_if_huge(key: str, cells: float) -> None:
    if cells > MOST_CELLS:
        raise InputError(key, f"makes {cells:,} cells, and the limit is {MOST_CELLS:,}; split the sweep into several")


def parse_override(text: str, groups: Groups) -> Axis:
    """One word of the command line."""
    try:
        override = _parser().parse_overrides([text])[0]
    except HydraException as error:
        cause = " ".join(str(error).split("See https")[0].split())
        if "://" in text:  # Hydra quotes fragments, in which a password could not be told from the rest
            cause = "a URI needs quotes"
        cure = "write key=value or key=a,b,c, and quote a value with spaces or brackets: \"key='a + b'\""
        raise InputError(text.partition("=")[0], f"cannot read this override ({cause}); {cure}") from None
    key = override.get_key_element().lstrip("+~")
    if override.package is not None and not groups.is_group(key):
        raise InputError(key, f"{override.key_or_group} is no config group, so it takes no @package")
    if not override.is_delete():
        return Axis.of(
            key, [_option(key, value, groups, override.is_add()) for value in _values(key, override, groups)]
        )
    if override.is_sweep_override():
        raise InputError(key, f"a deletion cannot be swept; write ~{key} or ~{key}=VALUE")
    expected = override.value()
    if groups.is_group(key) and isinstance(expected, str | None):
        return Axis.of(key, [Choice(expected, "~")])
    return Axis.of(key, [Deletion(expected)])


def parse_axis(key: str, value: Any, groups: Groups) -> Axis:
    """One line of a grid in a study: a list, a sweep in Hydra's grammar, or a single value."""
    name, values = key.lstrip("+"), value if isinstance(value, list) else [value]
    if is_sweep(value):
        values = _values(name, _parser().parse_override(f"key={value}"), groups)
    return Axis.of(name, [_option(name, value, groups, key.startswith("+")) for value in values])


def parse_point(row: Mapping[Any, Any], groups: Groups) -> dict[str, Any]:
    """One value for each of some keys."""
    named = ((str(key).lstrip("+"), str(key).startswith("+"), value) for key, value in row.items())
    return {name: _option(name, value, groups, adding) for name, adding, value in named}


def is_sweep(value: Any) -> bool:
    """Whether it is a text that Hydra's grammar reads as a sweep."""
    try:
        return isinstance(value, str) and _parser().parse_override(f"key={value}").is_sweep_override()
    except HydraException:  # an expression, say
        return False


def parse_parameter(key: str, value: Any, groups: Groups) -> Axis:
    """One line of `hydra.sweeper.params`, where a text is read as on the command line."""
    if isinstance(value, str) or key.startswith("~"):
        word = key if value is None else f"{key}={value}"
        with contextlib.suppress(HydraException):
            _parser().parse_overrides([word])
            return parse_override(word, groups)
    return parse_axis(key, value, groups)


def _option(key: str, value: Any, groups: Groups, adding: bool) -> Any:
    """`value`, or the choice that it makes from a group of the user's. Ours are in every defaults list already."""
    if key in GROUPS or isinstance(value, dict) or not groups.is_group(key):
        return value
    sign = "+" if adding else ""
    if isinstance(value, list):
        return Choice(tuple(map(str, value)), sign)
    return Choice(None if value is None else str(value), sign)


@functools.cache
def _parser() -> OverridesParser:
    functions = create_functions()
    functions.functions["sort"] = _sort
    return OverridesParser(functions)


def _sort(*arguments: Any, **options: Any) -> Any:
    """Hydra sorts a range by mirroring its ends, which gives other values unless the step divides its length."""

    def listed(value: Any) -> Any:
        return ChoiceSweep(list=_range("sort", value)) if isinstance(value, RangeSweep) else value

    return sort(*map(listed, arguments), **{name: listed(value) for name, value in options.items()})


def _values(key: str, override: Override, groups: Groups) -> list[Any]:
    value = override.value()
    if isinstance(value, Glob):
        if not groups.is_group(key):
            raise InputError(key, f"glob chooses among files, so it works only for groups: {', '.join(GROUPS)}")
        names = groups.options(key.partition("@")[0])
        return value.filter([name for name in names if "/" not in name or "/" in "".join(value.include)])
    if isinstance(value, IntervalSweep):
        raise InputError(key, "an interval has no points to sweep; use range(start,stop,step)")
    if not isinstance(value, RangeSweep | ChoiceSweep):
        return [value]
    values = _range(key, value) if isinstance(value, RangeSweep) else list(map(Override._convert_value, value.list))
    if value.shuffle:
        random.Random(key).shuffle(values)  # alike each time, so that values which vary together make the same cells
    return values


def _range(key: str, sweep: RangeSweep) -> list[Any]:
    """Counted in decimals, so that range(0.1,0.5,0.1) holds 0.3 and not its neighbour."""
    limits = sweep.start, sweep.stop, sweep.step
    start, stop, step = (Decimal(repr(number)) for number in limits)
    if step == 0 or not all(number.is_finite() for number in (start, stop, step)):
        raise InputError(key, "a range needs finite ends and a step other than 0")
    count = math.ceil((stop - start) / step)
    refuse_if_huge(key, count)
    kind = int if all(isinstance(number, int) for number in limits) else float
    return [kind(start + index * step) for index in range(count)]
