"""The arguments of a model or an estimator that has been built, and copies of it in which some are changed."""

import dataclasses
import functools
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from raresim_dist.distributions.catalog import as_distribution, is_scipy_law
from raresim_dist.distributions.distribution import FAMILY, Distribution
from raresim_dist.distributions.moments import SPREADS
from raresim_dist.errors import InputError, suggest
from raresim_dist.models.simulation import Simulation


def varied(thing: Any, changes: Mapping[str, Any]) -> Any:
    """A copy of `thing` with some arguments changed. A dotted name reaches into an argument."""
    for key, value in changes.items():
        name, _, rest = key.partition(".")
        if isinstance(thing, list | tuple | np.ndarray):
            thing = _varied_list(thing, key, value)
            continue
        if isinstance(thing, Distribution) or is_scipy_law(thing):
            thing = {"dist": thing}
        if isinstance(thing, Mapping) and "dist" in thing and not isinstance(thing["dist"], (str, *FAMILY)):
            thing = {**thing, **_as_mapping(thing["dist"], key)}
        if isinstance(thing, Mapping) and "dist" in thing and not rest:
            thing = _varied_law(thing, name, value)
            continue
        arguments = dict(thing) if isinstance(thing, Mapping) else arguments_given(thing)
        if name not in arguments and not isinstance(thing, Simulation | functools.partial):
            raise InputError(key, f"{type(thing).__name__} has no such argument; {suggest(name, arguments)}")
        if rest and name in getattr(thing, "open_mappings", ()):
            arguments[name] = {**(arguments[name] or {}), rest: value}
        else:
            arguments[name] = varied(arguments[name], {rest: value}) if rest else value
        if isinstance(thing, functools.partial):
            thing = functools.partial(thing, **arguments)
        else:
            thing = arguments if isinstance(thing, Mapping) else type(thing)(**arguments)
    return thing


def _varied_list(things: list[Any] | tuple[Any, ...] | NDArray[Any], key: str, value: Any) -> list[Any]:
    """A number picks one element. Any other name changes them all, as for the copies of a law with a `size`."""
    name, _, rest = key.partition(".")
    if not name.isdigit():
        distinct = {id(thing): thing for thing in things}
        changed = {which: varied(thing, {key: value}) for which, thing in distinct.items()}
        return [changed[id(thing)] for thing in things]
    if (place := int(name)) >= len(things):
        raise InputError(key, f"{name} is not a place in a list of {len(things)}; they count from 0")
    return [*things[:place], varied(things[place], {rest: value}) if rest else value, *things[place + 1 :]]


def _as_mapping(law: Any, key: str) -> dict[str, Any]:
    law = as_distribution("", law)
    if law.given is None:
        raise InputError(key, f"{law} has no parameters to vary; list the laws themselves in the grid")
    return law.given


def _varied_law(law: Mapping[str, Any], name: str, value: Any) -> dict[str, Any]:
    """One measure of spread replaces another. The model checks the rest when it is built."""
    replaced = SPREADS if name in SPREADS else ()
    return {**{key: part for key, part in law.items() if key not in replaced}, name: value}


def arguments_given(thing: Any) -> dict[str, Any]:
    if isinstance(thing, Simulation):
        return {"function": thing.function, **thing.parameters}
    if isinstance(thing, functools.partial):
        return dict(thing.keywords)
    fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ()
    return {field.name: getattr(thing, field.name) for field in fields if field.init}
