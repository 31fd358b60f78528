"""What makes a cell the same cell: a hash of the content of its model and estimator.

It is taken from the built objects, so a YAML file and a Python call that say the same thing get the same stream.
An argument at its default is left out, so that a release can add one without changing any key. A user's own
function or class counts with its code.
"""

import dataclasses
import hashlib
import json
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from raresim_dist.models.code.fingerprint import fingerprint


def digest(thing: Any) -> str:
    return hashlib.sha256(json.dumps(describe(thing)).encode()).hexdigest()[:20]


def describe(thing: Any) -> Any:
    """`thing` as plain data in one fixed form. An object can say what counts through a method `identity()`."""
    if thing is None or isinstance(thing, str | bool):
        return thing
    if isinstance(thing, numbers.Integral):
        return int(thing)
    if isinstance(thing, numbers.Real):
        number = float(thing)
        return int(number) if number.is_integer() else number
    if isinstance(thing, np.ndarray):
        content = np.ascontiguousarray(thing, "<f8") + 0.0  # whole numbers hash alike in any type, and so does ±0
        return ["array", thing.shape, hashlib.sha256(content.data).hexdigest()]
    if isinstance(thing, Mapping):  # in order: that of inputs and variables decides which gets which random number
        return {str(key): describe(value) for key, value in thing.items()}
    if isinstance(thing, list | tuple):
        return [describe(value) for value in thing]
    if isinstance(thing, type) or not (hasattr(thing, "identity") or dataclasses.is_dataclass(thing)):
        return fingerprint(thing)
    ours = type(thing).__module__.startswith("raresim_dist.")
    if hasattr(thing, "identity"):
        description = describe(thing.identity())
    else:
        description = [type(thing).__name__, _arguments(thing), *filter(None, [getattr(thing, "revision", 0)])]
    return description if ours else [description, fingerprint(type(thing))]


def _arguments(thing: Any) -> dict[str, Any]:
    arguments = {}
    for field in sorted(dataclasses.fields(thing), key=lambda field: field.name):
        if field.init and field.compare:
            value = describe(getattr(thing, field.name))
            default = field.default if field.default_factory is dataclasses.MISSING else field.default_factory()
            if default is dataclasses.MISSING or value != describe(default):
                arguments[field.name] = value
    return arguments
