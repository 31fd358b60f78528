"""What a user's function can reach: its globals and closures, and those of the user's other code in turn."""

import dis
import functools
import inspect
import random
import sys
from collections.abc import Iterator
from types import FunctionType, MethodType, ModuleType

import numpy as np

from raresim_dist.usercode.origin import is_users_module
from raresim_dist.usercode.references import GENERATORS, SHARED_GENERATORS, closure_of, codes_in, names_in, wrapped

_LONGEST_CONTAINER = 1000  # a judgement: a longer one holds data, and no functions or generators
_GENERATOR_MAKERS = (random.Random, random.SystemRandom, np.random.RandomState, np.random.default_rng)


def reached(function: object) -> list[object]:
    """Everything that `function` can reach, itself too. Each thing comes after those that it reaches."""
    seen, found = dict[int, object](), list[object]()

    def visit(thing: object) -> None:
        if id(thing) not in seen:
            seen[id(thing)] = thing
            for part in _parts(thing, outermost=thing is function):
                visit(part)
            found.append(thing)

    visit(function)
    return found


def other_randomness(things: list[object]) -> str | None:
    """The source of random numbers among the `things` that a function reaches, if there is one."""
    for thing in things:
        owner = getattr(thing, "__self__", thing) if inspect.isroutine(thing) else thing
        if isinstance(owner, GENERATORS) or any(thing is maker for maker in _GENERATOR_MAKERS):
            shared = (name for name, generator in SHARED_GENERATORS.items() if owner is generator)
            return next(shared, "a generator of its own")
    functions = (thing for thing in things if isinstance(thing, FunctionType) and _is_users(thing))
    codes = [code for function in functions for code in codes_in(function.__code__)]
    keywords = {word for code in codes for part in code.co_consts if isinstance(part, tuple) for word in part}
    if any("rvs" in code.co_names for code in codes) and "random_state" not in keywords:
        return "np.random (through rvs without random_state)"
    return None


def _is_users(definition: FunctionType | type) -> bool:
    return is_users_module(definition.__module__)


def _parts(thing: object, outermost: bool) -> Iterator[object]:
    if thing is None or isinstance(thing, int | float | str):
        return
    if isinstance(thing, FunctionType):
        cells = closure_of(thing)
        yield from cells.values()  # a library's decorator may hold the user's function
        if outermost or _is_users(thing):
            yield from (*(thing.__defaults__ or ()), *(thing.__kwdefaults__ or {}).values())
            yield from _loaded(thing, cells)
    elif isinstance(thing, functools.partial):
        yield from (thing.func, *thing.args, *thing.keywords.values())
    elif isinstance(thing, MethodType):
        yield from (thing.__func__, thing.__self__)
    elif isinstance(thing, list | tuple | dict):
        if len(thing) <= _LONGEST_CONTAINER:
            yield from thing.values() if isinstance(thing, dict) else thing
    elif isinstance(thing, type):
        if _is_users(thing):
            yield from (*thing.__bases__, *vars(thing).values())
    elif (inner := wrapped(thing)) is not None:
        yield inner
    elif _is_users(type(thing)):
        yield from (type(thing), *getattr(thing, "__dict__", {}).values())


def _loaded(function: FunctionType, cells: dict[str, object]) -> Iterator[object]:
    """The values of the dotted names in its code: `np.random.normal` counts, and `rng.normal` is not taken for it."""
    for code in codes_in(function.__code__):
        value: object = None
        imported: dict[object, object] = {}
        for step in dis.get_instructions(code):
            name = step.argval[-1] if isinstance(step.argval, tuple) and "FAST" in step.opname else step.argval
            if step.opname == "LOAD_GLOBAL":
                value = function.__globals__.get(name)
            elif step.opname == "LOAD_DEREF" or "LOAD_FAST" in step.opname:
                value = imported.get(name, cells.get(name))
            elif step.opname in ("LOAD_ATTR", "LOAD_METHOD", "IMPORT_FROM"):
                value = vars(value).get(name) if isinstance(value, ModuleType) else None
            elif step.opname == "IMPORT_NAME":
                value = sys.modules.get(name)
            elif step.opname in ("STORE_FAST", "STORE_DEREF") and isinstance(value, ModuleType):
                imported[name], value = value, None
            elif step.opname != "EXTENDED_ARG":
                value = None
            yield value
            if isinstance(value, ModuleType) and is_users_module(value.__name__):  # it may be passed on, or renamed
                yield from (vars(value)[name] for name in names_in(code) if name in vars(value))
