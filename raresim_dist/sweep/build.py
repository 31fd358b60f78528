"""From a config with a `_target_` to the object that it names, with errors that name the key."""

import functools
import inspect
import pkgutil
import sys
from collections.abc import Callable, Mapping
from typing import Any

from raresim_dist.errors import InputError, suggest, under


def build(key: str, node: Any) -> Any:
    """`node`, with every mapping that has a `_target_` replaced by the result of calling it."""
    if isinstance(node, list):
        return [build(f"{key}.{i}", part) if isinstance(part, list | dict) else part for i, part in enumerate(node)]
    if not isinstance(node, Mapping):
        return node
    arguments = {name: build(f"{key}.{name}", part) for name, part in node.items() if name != "_target_"}
    if "_target_" not in node:
        return arguments
    with under(key):
        target = locate(str(node["_target_"]))
        known = parameters_of(target)
        for name in arguments:
            if not accepts(target, name):
                raise InputError(str(name), f"{target.__name__} has no such parameter; {suggest(name, known)}")
        for name, parameter in known.items():
            variadic = parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
            if name not in arguments and parameter.default is parameter.empty and not variadic:
                raise InputError(name, f"is missing; {target.__name__} needs it")
        return target(**arguments)


@functools.cache
def locate(path: str) -> Callable[..., Any]:
    try:
        target = pkgutil.resolve_name(path)
    except (ImportError, AttributeError, ValueError) as error:
        module, _, name = path.rpartition(".")
        names = getattr(sys.modules.get(module), "__all__", None)
        raise InputError("_target_", f"cannot find {path}; {suggest(name, names) if names else error}") from None
    if not callable(target):
        raise InputError("_target_", f"{path} is not a class or a function")
    return target


@functools.cache
def parameters_of(target: Callable[..., Any]) -> Mapping[str, inspect.Parameter]:
    return inspect.signature(target).parameters


def accepts(target: Callable[..., Any], name: str) -> bool:
    known = parameters_of(target)
    return name in known or any(parameter.kind is parameter.VAR_KEYWORD for parameter in known.values())
