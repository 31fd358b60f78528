"""Hydra's override grammar, read into the axes of a grid."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

from hydra.core.override_parser.overrides_parser import OverridesParser
from hydra.core.override_parser.types import Glob, Override, RangeSweep
from hydra.errors import HydraException

from raresim_dist.errors import InputError
from raresim_dist.sweep.assign import DELETED
from raresim_dist.sweep.groups import GROUPS, Groups

MOST_CELLS = 200_000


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


def refuse_if_huge(key: str, cells: float) -> None:
    if cells > MOST_CELLS:
        raise InputError(key, f"makes {cells:,} cells, and the limit is {MOST_CELLS:,}; split the sweep into several")


def parse_override(text: str, groups: Groups) -> Axis:
    """One word of the command line."""
    try:
        override = OverridesParser.create().parse_overrides([text])[0]
    except HydraException as error:
        cause = " ".join(str(error).split("See https")[0].split())
        cure = "write key=value or key=a,b,c, and quote a value with spaces or brackets: \"key='a + b'\""
        raise InputError(text.partition("=")[0], f"cannot read this override ({cause}); {cure}") from None
    key = override.key_or_group
    if override.package is not None:
        raise InputError(override.get_key_element(), f"packages are not supported; write {key}=...")
    if override.is_delete():
        return Axis.of(key, [DELETED])
    return Axis.of(key, _values(key, override, groups))


def parse_axis(key: str, value: Any, groups: Groups) -> Axis:
    """One line of a grid in a study: a list, a sweep in Hydra's grammar, or a single value."""
    if isinstance(value, str):
        try:
            override = OverridesParser.create().parse_overrides([f"key={value}"])[0]
        except HydraException:
            return Axis.of(key, [value])  # an expression, say
        if override.is_sweep_override():
            return Axis.of(key, _values(key, override, groups))
    return Axis.of(key, value if isinstance(value, list) else [value])


def _values(key: str, override: Override, groups: Groups) -> list[Any]:
    value = override.value()
    if isinstance(value, Glob):
        if key not in GROUPS:
            raise InputError(key, f"glob chooses among files, so it works only for {', '.join(GROUPS)}")
        return value.filter(list(groups.options(key)))
    if isinstance(value, RangeSweep):
        return _range(key, value)
    if override.is_interval_sweep():
        raise InputError(key, "an interval has no points to sweep; use range(start,stop,step)")
    if override.is_sweep_override():
        return list(override.sweep_iterator(Override._convert_value))
    return [value]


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
