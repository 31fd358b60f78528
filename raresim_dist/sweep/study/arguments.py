"""The arguments of a model or an estimator that was given as a Python object, as a row shows them."""

import functools
import numbers
from collections.abc import Mapping
from typing import Any

from raresim_dist.models.arguments import arguments_given

_MOST_ITEMS = 20  # a judgement of what a row can show. Paired cells hash what is shown, so it must not change


def arguments_of(thing: Any) -> dict[str, Any]:
    """Plain data for a row's `params`. What is too large to show stands as its kind and size."""
    return {name: _shown(value) for name, value in arguments_given(thing).items() if value is not None}


def _shown(value: Any) -> Any:
    if value is None or isinstance(value, str | bool):
        return value
    if isinstance(value, numbers.Real):
        return int(value) if isinstance(value, numbers.Integral) else float(value)
    if isinstance(value, Mapping | list | tuple) and len(value) > _MOST_ITEMS:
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
