"""What makes a cell the same cell: a hash of the content of its model and estimator.

It is taken from the built objects, so a YAML file and a Python call that say the same thing get the same stream.
An argument at its default is left out, so that a release can add one without changing any key. A user's own
function or class counts with its code, and with whatever that code adds to one of our classes.
"""

import dataclasses
import functools
import hashlib
import inspect
import json
import numbers
from collections.abc import Mapping
from typing import Any

import numpy as np

from raresim_dist.usercode.fingerprint import fingerprint
from raresim_dist.usercode.references import constants_of

_EXACT_INTEGERS = 2**53  # in a double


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
        return _array(thing)
    if isinstance(thing, Mapping):  # in order: that of inputs and variables decides which gets which random number
        return {str(key): describe(value) for key, value in thing.items()}
    if isinstance(thing, list | tuple):
        return [describe(value) for value in thing]
    if isinstance(thing, type) or not (hasattr(thing, "identity") or dataclasses.is_dataclass(thing)):
        return fingerprint(thing)
    if hasattr(thing, "identity"):
        description = describe(thing.identity())
    else:
        description = [type(thing).__name__, _arguments(thing), *filter(None, [getattr(thing, "revision", 0)])]
    if is_ours(type(thing)):
        return description
    added = _added_state(thing)
    return [description, fingerprint(type(thing)), *([added] if added else [])]


def is_ours(kind: type) -> bool:
    return kind.__module__.startswith("raresim_dist.")


def _array(array: np.ndarray) -> Any:
    """Whole numbers hash alike in any type, and so does ±0. What doubles cannot hold is hashed as it is."""
    if array.dtype.hasobject and all(isinstance(entry, numbers.Real) for entry in array.flat):
        array = np.array(array.tolist())
    too_long = array.dtype.kind in "iu" and max(int(array.max(initial=0)), -int(array.min(initial=0))) > _EXACT_INTEGERS
    if array.dtype.kind not in "biuf" or too_long or np.ma.is_masked(array):
        return fingerprint(array)
    content = np.ascontiguousarray(array, "<f8") + 0.0
    return ["array", array.shape, hashlib.sha256(content.data).hexdigest()]


def _arguments(thing: Any) -> dict[str, Any]:
    arguments = {}
    for field in sorted(dataclasses.fields(thing), key=lambda field: field.name):
        if field.init:
            value = describe(getattr(thing, field.name))
            default = field.default if field.default_factory is dataclasses.MISSING else field.default_factory()
            if default is dataclasses.MISSING or value != describe(default):
                arguments[field.name] = value
    return arguments


def _added_state(thing: Any) -> dict[str, Any]:
    """The fields and attributes of a user's object that its description has left out."""
    kinds = type(thing).__mro__
    theirs = [kind for kind in kinds if not is_ours(kind) and kind.__module__ not in ("builtins", "abc")]
    if any("identity" in vars(kind) for kind in theirs):
        return {}
    if hasattr(thing, "identity") and not getattr(thing, "identity_has_every_field", False):
        covered = _init_fields(next(filter(is_ours, kinds)))
    else:
        covered = _init_fields(type(thing))
    fields = {field.name for field in dataclasses.fields(thing)} if dataclasses.is_dataclass(thing) else set()
    declared = {name for kind in theirs for name in inspect.get_annotations(kind)} & fields
    stored = {word for kind in theirs for word in _words_in_constructors(kind)} & set(getattr(thing, "__dict__", ()))
    return {
        name: describe(getattr(thing, name, None))
        for name in sorted((declared | stored) - covered)
        if not isinstance(getattr(type(thing), name, None), functools.cached_property)
    }


def _words_in_constructors(kind: type) -> set[str]:
    """Among them are the attributes that they store. One that is stored later is a cache, and varies with use."""
    methods = [vars(kind)[name] for name in ("__init__", "__post_init__") if inspect.isfunction(vars(kind).get(name))]
    words = set[str]()
    for code in (inspect.unwrap(method).__code__ for method in methods):
        words.update(code.co_names, code.co_varnames, (word for word in constants_of(code) if isinstance(word, str)))
    return words


def _init_fields(kind: type) -> set[str]:
    return {field.name for field in dataclasses.fields(kind) if field.init} if dataclasses.is_dataclass(kind) else set()
