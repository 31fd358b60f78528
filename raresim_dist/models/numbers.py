"""The numbers among a model's arguments, under the dotted keys that `arguments.varied` takes."""

import numbers
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from raresim_dist.distributions import Distribution
from raresim_dist.distributions.catalog import is_scipy_law
from raresim_dist.distributions.light_tails import Constant
from raresim_dist.distributions.moments import MOMENTS
from raresim_dist.errors import InputError
from raresim_dist.models.arguments import arguments_given
from raresim_dist.models.laws import as_law

_LISTED = 3  # elements of a list whose keys are named in a message


@dataclass(frozen=True)
class Number:
    """`law` is the one that it is a parameter of, if any."""

    value: float
    law: Distribution | None = None


def number_at(thing: Any, key: str) -> Number | None:
    """None if there is no such key, or no number there. A list of equal elements has their keys too."""
    law = None
    for name in key.split("."):
        law = _law_of(thing) or law
        if _is_list(thing) and name.isdigit():
            thing = thing[int(name)] if int(name) < len(thing) else None
        else:
            law = _law_of(_shared(thing)) or law
            thing = _parts(_shared(thing)).get(name)
    value = _value(_shared(thing))
    return None if value is None else Number(value, law)


def numeric_keys(thing: Any, prefix: str = "") -> Iterator[str]:
    """Of a long list, only those of the first elements."""
    if _value(_shared(thing)) is not None:
        yield prefix
    parts = _parts(_shared(thing))
    if _is_list(thing):
        parts |= {str(place): part for place, part in enumerate(thing[:_LISTED])}
    for name, part in parts.items():
        yield from numeric_keys(part, f"{prefix}.{name}" if prefix else name)


def laws_in(thing: Any) -> Iterator[Distribution]:
    """All that are among its arguments, at any depth."""
    if law := _law_of(thing):
        yield law
    elif not isinstance(thing, np.ndarray):
        parts = thing if _is_list(thing) else _parts(thing).values()
        for part in {id(part): part for part in parts}.values():
            yield from laws_in(part)


def _is_list(thing: Any) -> bool:
    return isinstance(thing, list | tuple) or (isinstance(thing, np.ndarray) and thing.ndim > 0)


def _shared(thing: Any) -> Any:
    """Of a list: the element that it repeats, or None. Anything else stands for itself."""
    if not _is_list(thing):
        return thing
    if isinstance(thing, np.ndarray):
        return thing[0] if thing.ndim == 1 and thing.size and (thing == thing[0]).all() else None
    return thing[0] if thing and _law_of(thing[0]) and all(part is thing[0] for part in thing) else None


def _value(thing: Any) -> float | None:
    if isinstance(thing, Constant):
        return thing.loc
    return float(thing) if isinstance(thing, numbers.Real) and not isinstance(thing, bool) else None


def _law_of(thing: Any) -> Distribution | None:
    if isinstance(thing, Distribution) or is_scipy_law(thing):
        return as_law("", thing)
    if not (isinstance(thing, Mapping) and "dist" in thing):
        return None
    try:
        return as_law("", {name: part for name, part in thing.items() if name != "size"})
    except InputError:  # a series, which only an input can be
        return None


def _parts(thing: Any) -> dict[str, Any]:
    """A law of a SciPy family has `loc` and `scale`, unless it was given by its moments."""
    if law := _law_of(thing):
        given = {name: part for name, part in (law.given or {}).items() if name not in ("dist", "values")}
        if isinstance(law, Constant) or not law.given or "of" in given or "values" in law.given:
            return given
        if any(name in MOMENTS and name not in law.shapes for name in given):
            return given
        return {"loc": 0.0} | ({} if law.discrete else {"scale": 1.0}) | given
    if isinstance(thing, Mapping):
        return {name: part for name, part in thing.items() if isinstance(name, str)}
    return {} if isinstance(thing, type) else arguments_given(thing)
