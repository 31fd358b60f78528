"""Compiling a user's function with Numba, where that can be done."""

import dis
import functools
import logging
import numbers
import re
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from types import CellType, FunctionType, ModuleType
from typing import Any

import numba

from raresim_dist.models.code.fingerprint import fingerprint
from raresim_dist.models.code.generated import file_of, write_whole
from raresim_dist.models.code.origin import is_users_module, names_in

_log = logging.getLogger("raresim_dist")


class Call:
    """How generated code calls a function. The numbers bound to it are read from `c`, so a sweep compiles once."""

    def __init__(self, function: Callable[..., Any]) -> None:
        bound = isinstance(function, functools.partial) and not function.args
        inner, keywords = (function.func, function.keywords) if bound else (function, {})  # type: ignore[attr-defined]
        self._function: Any = getattr(inner, "py_func", inner)
        self._numbers = {name: value for name, value in keywords.items() if _is_number(value)}
        self._frozen = {name: value for name, value in keywords.items() if name not in self._numbers}
        self._name = f"f_{fingerprint(functools.partial(self._function, **self._frozen))}"

    @property
    def title(self) -> str:
        code = getattr(self._function, "__code__", None)
        return f"{Path(code.co_filename).name}:{code.co_name}" if code else type(self._function).__name__

    @property
    def loops(self) -> bool:
        """Whether it, or a function that it calls, has a loop. If so, a call may take any time."""
        made: dict[int, Any] = {}
        _compiled_copy(self._function, made)
        return any("BACKWARD" in step.opname for copy in made.values() for step in dis.get_instructions(copy.py_func))

    def mentions(self, words: Iterable[str]) -> bool:
        """Whether its code holds all these texts, as one that returns a dict by these names does."""
        constants = getattr(getattr(self._function, "__code__", None), "co_consts", ())
        return set(words) <= {word for part in constants for word in (part if isinstance(part, tuple) else [part])}

    def text(self, arguments: list[str], constants: list[float]) -> str:
        """The code of the call. Its numbers are appended to `constants`."""
        arguments = [*arguments, *(f"{name}={self._name}_{name}" for name in self._frozen)]
        for name, value in self._numbers.items():
            kind = "bool" if isinstance(value, bool) else "int" if isinstance(value, numbers.Integral) else "float"
            arguments.append(f"{name}={kind}(c[{len(constants)}])")
            constants.append(float(value))
        return f"{self._name}({', '.join(arguments)})"

    def names(self) -> dict[str, Any]:
        """The globals that the code of the call needs."""
        frozen = {f"{self._name}_{name}": _jitted(value, {}, []) for name, value in self._frozen.items()}
        return {self._name: _compiled_copy(self._function, {}), **frozen}

    def compiles(self, source: str, attempt: Callable[[], Any]) -> bool:
        """Whether `attempt` at compiling `source` works. The verdict is cached, and a refusal is logged once."""
        verdict = file_of(source).with_suffix(f".numba-{numba.__version__}")
        if not verdict.exists():
            write_whole(verdict, self._refusal(attempt))
        if reason := verdict.read_text():
            _say(f"raresim: {self.title} runs as Python, since Numba cannot compile it ({reason})")
        return not reason

    def _refusal(self, attempt: Callable[[], Any]) -> str:
        if not isinstance(self._function, FunctionType):
            return "it is not a plain function"
        try:
            with warnings.catch_warnings(action="ignore"):
                attempt()
        except Exception as error:  # Numba has many ways to say no
            lines = [line.strip() for line in re.sub(r"\x1b\[[\d;]*m", "", str(error)).splitlines()]
            telling = [line for line in lines if line and not line.startswith(("Failed in", "No implementation"))]
            return re.sub(r" (of type|from) .*|: Cannot determine.*", "", [*telling, repr(error)][0]).lstrip("> ")[:100]
        return ""


_say = functools.cache(_log.warning)


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and (isinstance(value, float) or abs(float(value)) < 2**53)


def _compiled_copy(function: FunctionType, made: dict[int, Any]) -> Any:
    """A compiled copy of `function` that calls compiled copies of the user's other functions."""
    if id(function) not in made:
        names, namespace = names_in(function.__code__), dict[str, Any](__name__=__name__)
        cells = tuple(CellType() for _ in function.__closure__ or ())
        copy = FunctionType(function.__code__, namespace, function.__name__, function.__defaults__, cells)
        copy.__kwdefaults__ = function.__kwdefaults__
        copy.__qualname__ = f"f_{fingerprint(function)}"  # cached machine code is linked by name
        made[id(function)] = numba.njit(copy, error_model="numpy", boundscheck=True)
        for name in function.__globals__.keys() & names:
            namespace[name] = _jitted(function.__globals__[name], made, names)
        for cell, original in zip(cells, function.__closure__ or (), strict=True):
            cell.cell_contents = _jitted(original.cell_contents, made, names)
    return made[id(function)]


def _jitted(value: Any, made: dict[int, Any], names: list[str]) -> Any:
    function = value.py_func if isinstance(value, numba.core.dispatcher.Dispatcher) else value
    if isinstance(function, FunctionType) and is_users_module(function.__module__):
        return _compiled_copy(function, made)
    if isinstance(value, ModuleType) and is_users_module(value.__name__):
        copy = ModuleType(value.__name__)
        for name in vars(value).keys() & names:
            vars(copy)[name] = _jitted(vars(value)[name], made, [other for other in names if other != name])
        return copy
    return value
