"""From a config with a `_target_` to the object that it names, with errors that name the key."""

import functools
import inspect
import pkgutil
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from raresim_dist.errors import InputError, error_prefix, suggest
from raresim_dist.models.simulation import Simulation
from raresim_dist.sweep.study.loading import from_file, running_users_code
from raresim_dist.sweep.study.paths import CODE

_DIRECTIVES = ("_target_", "_partial_", "_convert_", "_recursive_")  # Hydra's; the last two change nothing here


def build(key: str, node: Any) -> Any:
    """`node`, with every `_target_` replaced by the result of calling it, and every FILE.py:NAME by that function."""
    if isinstance(node, list):
        return [build(f"{key}.{i}", part) if isinstance(part, list | dict) else part for i, part in enumerate(node)]
    if isinstance(node, str) and CODE.fullmatch(node):
        with error_prefix(key):
            return locate(node)
    if not isinstance(node, Mapping):
        return node
    arguments = {name: build(f"{key}.{name}", part) for name, part in node.items() if name not in _DIRECTIVES}
    with error_prefix(key):
        if "_target_" not in node:
            return _bound(arguments.pop("function"), arguments) if callable(arguments.get("function")) else arguments
        with error_prefix("_target_"):
            target = locate(str(node["_target_"]))
        if node.get("_partial_"):
            return _bound(target, arguments)
        if _is_simulation(target):
            return Simulation(target, **arguments)
        _check_names(target, arguments)
        if missing := missing_arguments(target, arguments):
            raise InputError(missing[0], f"is missing; {_title(target)} needs it")
        with running_users_code():
            return target(**arguments)


@functools.cache
def locate(path: str) -> Callable[..., Any]:
    """What a dotted name or FILE.py:NAME stands for."""
    if code := CODE.fullmatch(path):
        target = from_file(Path(code["file"]), code["name"])
    else:
        try:
            target = pkgutil.resolve_name(path)
        except (ImportError, AttributeError, ValueError) as error:
            module, _, name = path.rpartition(".")
            names = getattr(sys.modules.get(module), "__all__", None)
            raise InputError("", f"cannot find {path}; {suggest(name, names) if names else error}") from None
    if not callable(target):
        raise InputError("", f"{path} is not a class or a function")
    return target


@functools.cache
def parameters_of(target: Callable[..., Any]) -> Mapping[str, inspect.Parameter]:
    return inspect.signature(target).parameters


def accepts(target: Callable[..., Any], name: str) -> bool:
    known = parameters_of(target)
    return name in known or any(parameter.kind is parameter.VAR_KEYWORD for parameter in known.values())


def missing_arguments(target: Callable[..., Any], arguments: Mapping[str, Any]) -> list[str]:
    """The parameters that a config must give `target`, and `arguments` lacks."""
    parameters = list(parameters_of(target).values())
    return [
        parameter.name
        for parameter in (parameters[1:] if _is_simulation(target) else parameters)
        if parameter.name not in arguments
        and parameter.default is parameter.empty
        and parameter.kind not in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD)
    ]


def _is_simulation(target: Callable[..., Any]) -> bool:
    return inspect.isfunction(target) and next(iter(parameters_of(target)), None) == "rng"


def _bound(function: Callable[..., Any], arguments: dict[str, Any]) -> Callable[..., Any]:
    _check_names(function, arguments)
    return functools.partial(function, **arguments) if arguments else function


def _check_names(target: Callable[..., Any], arguments: Mapping[str, Any]) -> None:
    for name in arguments:
        if not accepts(target, name):
            cure = suggest(name, parameters_of(target))
            raise InputError(str(name), f"{_title(target)} has no such parameter; {cure}")


def _title(target: Callable[..., Any]) -> str:
    return getattr(target, "__name__", type(target).__name__)
