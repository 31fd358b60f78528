"""Several expressions of the same variables, compiled together."""

import ctypes
import functools
import numbers
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from types import ModuleType
from typing import Any

import numba
import numpy as np
from llvmlite import ir
from numba.extending import intrinsic

from raresim_dist.errors import InputError, under
from raresim_dist.jit import callback, inlined
from raresim_dist.models.code.generated import module_of
from raresim_dist.models.expressions.functions import Function, agree
from raresim_dist.models.expressions.translate import PLAIN_NAMES, Translator
from raresim_dist.streams import Array

Handle = tuple[int, int]  # the addresses of a C function and of its constants

_DOUBLES = numba.types.CPointer(numba.float64)
_INTERPRETED_UP_TO = 100_000  # operations; fewer take less time than compiling does
_CALL_COST, _LOOPING_COST = 50, 5_000  # guesses at a compiled function, in operations
_BLOCK = "@unfused\ndef block(x, c, out, n):\n    for row in range(n):\n{body}\n"
_SINGLE = "def single(x, c, out):\n{body}"
# A C function cannot raise. So it leaves its latest point after the constants, and then a mark if that one failed.
_GUARDED = """def single(pointer, c, out):
    x = carray(pointer, {width})
    if c[{constants} + {width}] == 0:
        for i in range({width}):
            c[{constants} + i] = x[i]
        try:
{body}            return
        except Exception:
            c[{constants} + {width}] = 1
    for i in range({outputs}):
        out[i] = np.nan
"""


class Program:
    """Maps points to the values of `sources`, each an expression, a number or a Python function.

    `sources` is keyed by what an error should call each; a function with several outputs has a tuple of names.
    `variables` gives each variable's size, or None for a scalar; a point is their values in that order, side by side.

    >>> program = Program({"score": "max(x) - a", "target": "0 < a <= 1"}, {"a": None, "x": 2})
    >>> program.tabulate(np.array([[1.0, 5.0, 7.0]])).tolist()
    [[6.0, 1.0]]
    """

    def __init__(self, sources: Mapping[Any, Any], variables: Mapping[str, int | None]) -> None:
        self.width, self.outputs = sum(size or 1 for size in variables.values()), 0
        translator, self._identity = Translator(variables), list[Any]()
        self._compiled, self._interpreted = dict[int, Function](), dict[int, Function]()  # by first output
        for key, source in sources.items():
            names = key if isinstance(key, tuple) else (key,)
            with under(key if isinstance(key, str) else ""):
                if callable(source):
                    source = Function(source, variables, names)
                    self._add(source, translator)
                elif isinstance(source, str | numbers.Real):
                    value = translator.scalar(source)  # type: ignore[arg-type]
                    translator.lines.append(f"OUT({self.outputs}) = {value}")
                else:
                    raise InputError("", f"must be an expression, a number or a Python function, not {source!r}")
            self._identity.append(" ".join(source.split()) if isinstance(source, str) else source)
            self.outputs += len(names)
        self._lines, self._constants, self._cost = translator.lines, np.array(translator.constants), translator.cost
        self._verified = not self._compiled

    def identity(self) -> Any:
        return self._identity

    @property
    def seconds_per_point(self) -> float:
        """A nominal cost, for sizing chunks and blocks."""
        return 1e-9 * (self._cost + 1) + sum(function.seconds_per_point for function in self._interpreted.values())

    def __call__(self, points: Array) -> Array:
        """The values at `points`, of shape (n, width), as an array of shape (n, outputs)."""
        return self._run(self._module().block if self._lines else None, points)

    def tabulate(self, points: Array) -> Array:
        """The same, for points that are evaluated once, such as the states of a chain: a few are not compiled for."""
        if self._compiled or not self._lines or len(points) * (self._cost + self.outputs) > _INTERPRETED_UP_TO:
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
        if self._interpreted:
            yield from self._through_python()
            return
        constants = np.concatenate([self._constants, np.full(self.width, np.nan), [0.0]])
        try:
            yield _single(self._module()).address, constants.ctypes.data
        finally:
            latest = constants[None, len(self._constants) : -1]
            if constants[-1] or not (self._verified or np.isnan(latest).any()):
                self(latest)

    def _through_python(self) -> Iterator[Handle]:
        errors: list[BaseException] = []

        @ctypes.CFUNCTYPE(None, *[ctypes.POINTER(ctypes.c_double)] * 3)
        def single(point: Any, _: Any, out: Any) -> None:
            try:
                values = [np.nan] * self.outputs if errors else self(np.array([point[: self.width]]))[0]
            except BaseException as error:
                values = [np.nan] * self.outputs
                errors.append(error)
            for place, value in enumerate(values):
                out[place] = value

        try:
            yield ctypes.cast(single, ctypes.c_void_p).value or 0, 0
        finally:
            if errors:
                raise errors[0]

    def _add(self, function: Function, translator: Translator) -> None:
        constants: list[float] = []
        alone = _source(function.lines(0, constants), self.width, len(function.outputs), len(constants), guarded=True)
        signature = (*[numba.float64[::1]] * 3, numba.intp)

        def attempt() -> None:
            module_of(alone, function.call.names).block.compile(signature)

        if function.hint is None and function.call.compiles(alone, attempt):
            self._compiled[self.outputs] = function
            translator.lines += function.lines(self.outputs, translator.constants)
            translator.cost += self.width + (_LOOPING_COST if function.call.loops else _CALL_COST)
        else:
            self._interpreted[self.outputs] = function

    def _run(self, block: Any, points: Array) -> Array:
        points = np.ascontiguousarray(points, float)
        points = points if points.flags.writeable else points.copy()  # or Numba would compile a second version
        if points.ndim != 2 or points.shape[1] != self.width:
            raise ValueError(f"points must have shape (n, {self.width}), not {points.shape}")
        out, failure = np.empty((len(points), self.outputs)), None
        try:
            if block:
                block(points.reshape(-1), self._constants, out.reshape(-1), len(points))
        except Exception as error:
            failure = error
        if failure:  # compiled code has no traceback, so let Python meet the same error
            for function in self._compiled.values():
                function.one_by_one(points)
            raise failure
        if not self._verified and len(points):
            self._verify(points[:4], out)
        for place, function in self._interpreted.items():
            out[:, place : place + len(function.outputs)] = function(points)
        return out

    def _verify(self, points: Array, out: Array) -> None:
        """Numba's integers overflow, and its negative powers of them are 0, without a word."""
        for place, function in self._compiled.items():
            got, wanted = out[: len(points), place : place + len(function.outputs)], function(points)
            if not agree(got, wanted):
                found = f"gives {got.tolist()} compiled, but {wanted.tolist()} in Python"
                raise InputError(function.call.title, f"{found}; use floats, or mark it with raresim_dist.black_box()")
        self._verified = True

    @functools.cached_property
    def _source(self) -> str:
        return _source(self._lines, self.width, self.outputs, len(self._constants), guarded=bool(self._compiled))

    def _module(self) -> ModuleType:
        calls = [function.call for function in self._compiled.values()]
        return module_of(self._source, lambda: {name: part for call in calls for name, part in call.names().items()})


def _source(lines: list[str], width: int, outputs: int, constants: int, guarded: bool) -> str:
    def body(indent: int, point: str, values: str) -> str:
        text = "".join(f"{' ' * indent}{line}\n" for line in lines)
        text = re.sub(r"OUT\((\d+)\)", rf"out[{values}\1]", text)
        text = re.sub(r"SLICE<(\d+):(\d+)>", rf"x[{point}\1:{point}\2]", text)
        return re.sub(r"X<([^>]*)>", rf"x[{point}\1]", text)

    block = _BLOCK.format(body=body(8, f"row * {width} + ", f"row * {outputs} + "))
    if guarded:
        return block + _GUARDED.format(body=body(12, "", ""), width=width, outputs=outputs, constants=constants)
    return block + _SINGLE.format(body=body(4, "", ""))


@functools.cache
def _single(module: ModuleType) -> Any:
    return callback(numba.void(_DOUBLES, _DOUBLES, _DOUBLES), module.single)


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
