"""Copies of a user's functions for Numba, with the values that their globals have at this moment.

Numba freezes what a function reads when it compiles it, which may be long after, and keeps large arrays by address. A
copy has its own arrays, and a key that follows from them, so code that is cached under that key is never stale.
"""

import weakref
from collections.abc import Callable, Mapping
from contextlib import suppress
from types import CellType, FunctionType, ModuleType
from typing import Any

import numpy as np
from numba.core.ccallback import CFunc
from numba.core.dispatcher import Dispatcher
from numba.np.ufunc.dufunc import DUFunc
from numba.np.ufunc.gufunc import GUFunc

from raresim_dist.errors import InputError
from raresim_dist.jit import jitted
from raresim_dist.usercode.checked.pipeline import CompileReport, checked
from raresim_dist.usercode.fingerprint import fingerprint
from raresim_dist.usercode.origin import is_users_module
from raresim_dist.usercode.reach import reached
from raresim_dist.usercode.references import names_in

_DATA = (int, float, complex, str, tuple, np.generic, np.ndarray)
_frozen_at: weakref.WeakKeyDictionary[object, str] = weakref.WeakKeyDictionary()  # fingerprints


class Copy:
    """`function` and the user's functions that it calls, with guards.

    `arguments` are fixed for it and compiled in, and `numbers` names those that are fixed but passed at each call.
    """

    def __init__(self, function: Callable[..., Any], arguments: Mapping[str, Any], numbers: list[str]) -> None:
        data = [part for part in reached(function) if isinstance(part, _DATA)]  # that of libraries too
        self.key = fingerprint((fingerprint(function), arguments, numbers, data))
        self.report, self._made = CompileReport(), dict[tuple[int, bool], Dispatcher]()
        self.function = self._compiled(function, guarded=True, bound=[*numbers, *arguments])
        names = names_in(self.function.py_func.__code__)
        self.arguments = {name: self._copied(value, names, guarded=True) for name, value in arguments.items()}

    @property
    def functions(self) -> list[Callable[..., Any]]:
        return [made.py_func for made in self._made.values()]

    def _compiled(self, original: Callable[..., Any], guarded: bool, bound: list[str] | None = None) -> Dispatcher:
        """What the user compiled with Numba has Numba's meaning when Python calls it, and so gets no guards."""
        theirs = isinstance(original, Dispatcher)
        guarded = guarded and not theirs
        if (id(original), guarded) in self._made:
            return self._made[id(original), guarded]
        function: Any = getattr(original, "py_func", original)
        names, namespace = names_in(function.__code__), dict[str, Any](__name__=__name__)
        cells = tuple(CellType() for _ in function.__closure__ or ())
        copy = FunctionType(function.__code__, namespace, function.__name__, _own(function.__defaults__), cells)
        copy.__kwdefaults__ = {name: _own(value) for name, value in (function.__kwdefaults__ or {}).items()} or None
        copy.__qualname__ = f"f_{self.key}_{len(self._made)}"  # cached machine code is linked by name
        made = checked(copy, self.report, bound) if guarded else _like(original, copy)
        self._made[id(original), guarded] = made
        for name in sorted(function.__globals__.keys() & names):
            namespace[name] = self._copied(function.__globals__[name], names, guarded)
        for cell, source in zip(cells, function.__closure__ or (), strict=True):
            with suppress(ValueError):  # not yet filled
                cell.cell_contents = self._copied(source.cell_contents, names, guarded)
        return made

    def _copied(self, value: Any, names: list[str], guarded: bool) -> Any:
        if isinstance(value, FunctionType | Dispatcher) and is_users_module(value.__module__):
            return self._compiled(value, guarded)
        if isinstance(value, ModuleType) and is_users_module(value.__name__):
            copy = ModuleType(value.__name__)
            for name in sorted(vars(value).keys() & names):
                vars(copy)[name] = self._copied(vars(value)[name], [one for one in names if one != name], guarded)
            return copy
        return _own(value)


def _like(original: Callable[..., Any], copy: FunctionType) -> Dispatcher:
    """`copy` with the types that the user declared for `original`."""
    made = jitted(copy, boundscheck=True, locals=dict(getattr(original, "locals", {})), error_model="numpy")
    if isinstance(original, Dispatcher) and not original._can_compile:  # type: ignore[attr-defined]
        declared, template = original.nopython_signatures, made.get_call_template

        def with_declared_types(*arguments: Any) -> Any:
            if made._can_compile:
                for signature in declared:
                    made.compile(signature)
                made.disable_compile()
            return template(*arguments)

        made.get_call_template = with_declared_types
    return made


def _own(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return value.copy(order="K")
    if isinstance(value, tuple):
        parts = [_own(part) for part in value]
        return value._make(parts) if hasattr(value, "_make") else tuple(parts)
    return value


def refresh(things: list[object]) -> None:
    """Make the functions among `things` that the user compiled with Numba read their globals anew, if those changed."""
    for thing in things:
        if not isinstance(thing, Dispatcher | DUFunc | GUFunc | CFunc):
            continue
        function = getattr(thing, "__wrapped__", None)
        if not (isinstance(function, FunctionType) and is_users_module(function.__module__)):
            continue
        before, now = _frozen_at.get(thing), fingerprint(function)
        if before != now and isinstance(thing, Dispatcher):
            _recompile(thing)
        elif before not in (None, now):
            cure = "run its definition again, or use numba.njit"
            raise InputError(function.__name__, f"was compiled before a value that it reads was changed; {cure}")
        _frozen_at[thing] = now


def _recompile(dispatcher: Any) -> None:
    """Numba's own `recompile` would lose a declared return type."""
    declared = [] if dispatcher._can_compile else dispatcher.nopython_signatures
    dispatcher._make_finalizer()()
    dispatcher._reset_overloads()
    dispatcher._cache.flush()
    dispatcher._can_compile = True
    for signature in declared:
        dispatcher.compile(signature)
    dispatcher._can_compile = not declared
    vars(dispatcher).pop("_MemoMixin__uuid", None)  # or a worker that has met it would keep its old self
