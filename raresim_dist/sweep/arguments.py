"""The arguments of a model or an estimator that was given as a Python object: showing them, and varying them."""

import dataclasses
import functools
import numbers
from collections.abc import Mapping
from typing import Any

from raresim_dist.errors import InputError, suggest
from raresim_dist.models.simulation import Simulation


def arguments_of(thing: Any) -> dict[str, Any]:
    """Plain data for a row's `params`. What is too large to show stands as its kind and size."""
    return {name: _shown(value) for name, value in _arguments(thing).items() if value is not None}


def varied(thing: Any, changes: Mapping[str, Any]) -> Any:
    """A copy of `thing` with some arguments changed. A dotted name reaches into an argument."""
    for key, value in changes.items():
        name, _, rest = key.partition(".")
        arguments = dict(thing) if isinstance(thing, Mapping) else _arguments(thing)
        if name not in arguments and not isinstance(thing, Simulation | functools.partial):
            raise InputError(key, f"{type(thing).__name__} has no such argument; {suggest(name, arguments)}")
        arguments[name] = varied(arguments[name], {rest: value}) if rest else value
        if isinstance(thing, functools.partial):
            thing = functools.partial(thing, **arguments)
        else:
            thing = arguments if isinstance(thing, Mapping) else type(thing)(**arguments)
    return thing


def _arguments(thing: Any) -> dict[str, Any]:
    if isinstance(thing, Simulation):
        return {"function": thing.function, **thing.parameters}
    if isinstance(thing, functools.partial):
        return dict(thing.keywords)
    fields = dataclasses.fields(thing) if dataclasses.is_dataclass(thing) else ()
    return {field.name: getattr(thing, field.name) for field in fields if field.init}


def _shown(value: Any) -> Any:
    if value is None or isinstance(value, str | bool):
        return value
    if isinstance(value, numbers.Real):
        return int(value) if isinstance(value, numbers.Integral) else float(value)
    if isinstance(value, Mapping | list | tuple) and len(value) > 20:
        return f"{len(value)} items"
    if isinstance(value, Mapping):
        return {str(name): _shown(part) for name, part in value.items()}
    if isinstance(value, list | tuple):
        return [_shown(part) for part in value]
    if isinstance(value, functools.partial):
        return {"function": _shown(value.func), **arguments_of(value)}
    if hasattr(value, "shape"):
        return f"array of shape {value.shape}"
    own_text = type(value).__repr__ is not object.__repr__ and " at 0x" not in repr(value)
    return getattr(value, "__name__", None) or (repr(value)[:200] if own_text else type(value).__name__)
