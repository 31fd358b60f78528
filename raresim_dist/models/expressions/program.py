"""Several expressions of the same variables, compiled together."""

import ctypes
import functools
import hashlib
import importlib.util
import numbers
import os
import re
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from types import ModuleType
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from raresim_dist.errors import InputError, under
from raresim_dist.jit import cache_root, callback, inlined
from raresim_dist.models.expressions.functions import Function
from raresim_dist.models.expressions.translate import PLAIN_NAMES, Translator
from raresim_dist.streams import Array

Handle = tuple[int, int]  # the addresses of a C function and of its constants

_DOUBLES = numba.types.CPointer(numba.float64)
_INTERPRETED_UP_TO = 100_000  # operations; fewer take less time than compiling does
_HEADER = """import numpy as np
from raresim_dist.jit import unfused
from raresim_dist.models.expressions.operations import maximum, minimum, where
"""


class Program:
    """Maps points to the values of `sources`, each an expression, a number or a Python function.

    `sources` is keyed by what an error should call each. `variables` gives each variable's size, or None for a
    scalar; a point is their values in that order, side by side.

    >>> program = Program({"score": "max(x) - a", "target": "0 < a <= 1"}, {"a": None, "x": 2})
    >>> program.tabulate(np.array([[1.0, 5.0, 7.0]])).tolist()
    [[6.0, 1.0]]
    """

    def __init__(self, sources: Mapping[str, Any], variables: Mapping[str, int | None]) -> None:
        self.width, self.outputs = sum(size or 1 for size in variables.values()), len(sources)
        translator, self._functions = Translator(variables), dict[int, Function]()
        for place, (key, source) in enumerate(sources.items()):
            with under(key):
                if callable(source):
                    self._functions[place] = Function(source, variables)
                elif isinstance(source, str | numbers.Real):
                    value = translator.scalar(source)  # type: ignore[arg-type]
                    translator.lines.append(f"OUT({place}) = {value}")
                else:
                    raise InputError("", f"must be an expression, a number or a Python function, not {source!r}")
        self._lines, self._constants, self._cost = translator.lines, np.array(translator.constants), translator.cost
        self._identity = [self._functions.get(place, source) for place, source in enumerate(sources.values())]

    def identity(self) -> Any:
        return [" ".join(part.split()) if isinstance(part, str) else part for part in self._identity]

    @property
    def seconds_per_point(self) -> float:
        """A nominal cost, for sizing chunks and blocks."""
        return 1e-9 * (self._cost + 1) + sum(function.seconds_per_point for function in self._functions.values())

    def __call__(self, points: Array) -> Array:
        """The values at `points`, of shape (n, width), as an array of shape (n, outputs)."""
        return self._run(_module(self._source).block if self._lines else None, points)

    def tabulate(self, points: Array) -> Array:
        """The same, for points that are evaluated once, such as the states of a chain: a few are not compiled for."""
        if not self._lines or len(points) * (self._cost + self.outputs) > _INTERPRETED_UP_TO:
            return self(points)
        names = PLAIN_NAMES | {"unfused": lambda function: function}
        exec(self._source, names)
        with np.errstate(all="ignore"):
            return self._run(names["block"], points)

    @contextmanager
    def handle(self) -> Iterator[Handle]:
        """What a kernel needs to evaluate one point at a time, with `evaluate_at`.

        If a Python function raises, the kernel gets NaN from then on, and the error is raised when it returns.
        """
        if not self._functions:
            yield _single(self._source).address, self._constants.ctypes.data
            return
        errors: list[BaseException] = []

        @ctypes.CFUNCTYPE(None, *[ctypes.POINTER(ctypes.c_double)] * 3)
        def through_python(point: Any, _: Any, out: Any) -> None:
            values = np.ctypeslib.as_array(out, (1, self.outputs))
            try:
                values[:] = np.nan if errors else self(np.ctypeslib.as_array(point, (1, self.width)))
            except BaseException as error:
                values[:] = np.nan
                errors.append(error)

        try:
            yield ctypes.cast(through_python, ctypes.c_void_p).value or 0, 0
        finally:
            if errors:
                raise errors[0]

    def _run(self, block: Any, points: Array) -> Array:
        points = np.require(points, float, ["C", "W"])
        if points.ndim != 2 or points.shape[1] != self.width:
            raise ValueError(f"points must have shape (n, {self.width}), not {points.shape}")
        out = np.empty((len(points), self.outputs))
        if block:
            block(points.reshape(-1), self._constants, out.reshape(-1), len(points))
        for place, function in self._functions.items():
            out[:, place] = function(points)
        return out

    @functools.cached_property
    def _source(self) -> str:
        def body(indent: int, point: str, values: str) -> str:
            text = "".join(f"{' ' * indent}{line}\n" for line in self._lines)
            text = re.sub(r"OUT\((\d+)\)", rf"out[{values}\1]", text)
            return re.sub(r"X<([^>]*)>", rf"x[{point}\1]", text)

        block = body(8, f"row * {self.width} + ", f"row * {self.outputs} + ")
        single = body(4, "", "")
        return (
            f"@unfused\ndef block(x, c, out, n):\n    for row in range(n):\n{block}\ndef single(x, c, out):\n{single}"
        )


@functools.cache
def _module(source: str) -> ModuleType:
    """Generated code goes through a file, since Numba caches nothing else."""
    name = f"raresim_expression_{hashlib.sha256((_HEADER + source).encode()).hexdigest()[:20]}"
    path = cache_root() / "expressions" / f"{name}.py"
    if not path.exists():
        path.parent.mkdir(exist_ok=True)
        draft = path.with_suffix(f".{os.getpid()}")
        draft.write_text(_HEADER + source)
        os.utime(draft, (0, 0))  # Numba's cache is void once the time changes, as when two workers write this
        draft.replace(path)
    spec = importlib.util.spec_from_file_location(name, path)
    assert spec and spec.loader
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


@functools.cache
def _single(source: str) -> Any:
    return callback(numba.void(_DOUBLES, _DOUBLES, _DOUBLES), _module(source).single)


@intrinsic
def _call(_: Any, function: Any, point: Any, constants: Any, out: Any) -> Any:
    def generate(context: Any, builder: Any, _: Any, addresses: Any) -> Any:
        doubles = ir.DoubleType().as_pointer()
        target = builder.inttoptr(addresses[0], ir.FunctionType(ir.VoidType(), [doubles] * 3).as_pointer())
        builder.call(target, [builder.inttoptr(address, doubles) for address in addresses[1:]])

    return numba.void(*[numba.uintp] * 4), generate


@inlined
def evaluate_at(handle: Handle, point: Array, out: Array) -> None:
    """In a kernel: put a program's values at `point` into `out`. Both must be contiguous arrays of doubles."""
    _call(handle[0], point.ctypes.data, handle[1], out.ctypes.data)
