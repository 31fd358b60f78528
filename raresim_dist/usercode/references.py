"""What a function refers to directly. Fingerprints, copies and the search for other randomness all start from here."""

import inspect
import random
from collections.abc import Iterator
from contextlib import suppress
from types import CodeType
from typing import Any

import numpy as np

GENERATORS = (random.Random, np.random.RandomState, np.random.Generator, np.random.BitGenerator)
SHARED_GENERATORS = {"random": vars(random)["_inst"], "np.random": vars(np.random.mtrand)["_rand"]}


def codes_in(code: CodeType) -> Iterator[CodeType]:
    """`code`, and that of the functions inside it."""
    yield code
    for part in code.co_consts:
        if isinstance(part, CodeType):
            yield from codes_in(part)


def names_in(code: CodeType) -> list[str]:
    """The globals and attributes that `code` names, with those of the functions inside it."""
    return sorted({name for part in codes_in(code) for name in part.co_names})


def constants_of(code: CodeType) -> list[object]:
    """With those inside tuples, where the names of keyword arguments and the keys of dicts are."""
    return [word for part in code.co_consts for word in (part if isinstance(part, tuple) else [part])]


def closure_of(function: Any) -> dict[str, Any]:
    """The values of its free variables, in their order. A class has none."""
    values = {}
    for place, cell in enumerate(getattr(function, "__closure__", None) or ()):
        with suppress(ValueError):  # not yet filled
            values[function.__code__.co_freevars[place]] = cell.cell_contents
    return values


def wrapped(thing: Any) -> Any:
    """What is inside a decorator such as `njit`, `lru_cache`, `staticmethod` or `vectorize`, or else None."""
    inner = inspect.getattr_static(thing, "__wrapped__", None)
    return thing.__wrapped__ if inner is not None and not isinstance(thing, type) else None
