"""A user's function as generated code calls it: whether it can be compiled, and what a result must say about it."""

import dataclasses
import dis
import functools
import json
import logging
import re
import warnings
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from types import FunctionType, ModuleType
from typing import Any

import numba
import numpy as np
from numba.core.dispatcher import Dispatcher

from raresim_dist.caveats import Caveat
from raresim_dist.errors import InputError
from raresim_dist.jit import JIT_DISABLED, source_digest
from raresim_dist.usercode.checked import growth, guards, origins, pipeline, refusals, statements, variates
from raresim_dist.usercode.checked.pipeline import CompileReport
from raresim_dist.usercode.copies import Copy, refresh
from raresim_dist.usercode.fingerprint import fingerprint
from raresim_dist.usercode.generated import file_of, module_of, write_whole
from raresim_dist.usercode.hints import PYTHON_SECONDS, hint_of
from raresim_dist.usercode.reach import other_randomness, reached
from raresim_dist.usercode.references import constants_of

_say = functools.cache(logging.getLogger("raresim_dist").warning)
_reports: dict[str, CompileReport] = {}  # by source
# It is compiled as users' functions are, so that it frees its arrays when the function raises.
_ADAPTER = """from raresim_dist.usercode.checked.pipeline import CompileReport, checked
def call_{name}({places}):
    return {name}({passed})
call_{name} = checked(call_{name}, CompileReport())
"""


class Call:
    """The numbers bound to the function are read from an array `c`, so that a sweep over them compiles once.

    `name` is what the generated code calls it. The bound arguments named in `vectors` are read from `c` as well.
    """

    def __init__(self, function: Callable[..., Any], name: str, vectors: Sequence[str] = ()) -> None:
        self.key, self.hint, self._name = fingerprint(function), hint_of(function), name
        self._inner, keywords = function, {}
        if isinstance(function, functools.partial) and not function.args:
            self._inner, keywords = function.func, {key: _plain(value) for key, value in function.keywords.items()}
        self.function = functools.partial(self._inner, **keywords) if keywords else self._inner
        self._numbers = {key: value for key, value in keywords.items() if _fits_a_double(value)}
        self._vectors = {key: value for key, value in keywords.items() if key in vectors}
        self._frozen = {key: value for key, value in keywords.items() if key not in self._numbers | self._vectors}
        things = reached(self._inner) + reached(keywords)
        refresh(things)
        self.other_randomness = other_randomness(things)
        self.report = CompileReport()
        self.adapter = ""  # the generated function that `text` calls
        self._made_copy: Copy | None = None
        self.why_python: str | None = "it is marked as a black box"

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_made_copy": None}

    @property
    def title(self) -> str:
        code = self._code
        return f"{Path(code.co_filename).name}:{code.co_name}" if code else type(self._inner).__name__

    @property
    def python_seconds(self) -> float:
        """The nominal cost of a call in Python."""
        return self.hint.seconds if self.hint else PYTHON_SECONDS

    @property
    def loops(self) -> bool:
        """Whether it, or a function that it calls, has a loop. If so, a call may take any time."""
        steps = (step for function in self._copy.functions for step in dis.get_instructions(function))
        return any(step.opcode in dis.hasjrel and step.argval <= step.offset for step in steps)

    def identity(self) -> str:
        """Its key, marked if it was once compiled without guards that it needs, so that those results are not kept."""
        large = any(isinstance(value, int) and abs(value) > growth.UNKNOWN for value in self._numbers.values())
        means = (self._numbers.get(name, np.inf) for name in self.report.poisson_means)
        needs_guards = self.report.needs_guards or any(mean >= variates.POISSON_REJECTS_FROM for mean in means)
        if needs_guards or (large and not self.hint and not self.report.refusal):
            return f"{self.key} guarded"
        return self.key

    def findings(self) -> dict[str, str]:
        return {self.title: f"runs as Python, since {self.why_python}"} if self.why_python and not self.hint else {}

    def warnings(self) -> list[str]:
        if not self.other_randomness:
            return []
        harm = "a run may not repeat, and workers may draw the same ones"
        finding = f"{self.title} draws from {self.other_randomness}; the seed does not govern those numbers"
        return [Caveat("other_randomness", finding, harm, "take them from rng, or from an input")]

    def mismatch(self, where: str, compiled: object, python: object) -> InputError:
        found = f"gives {compiled} compiled, but {python} in Python, {where}"
        return InputError(self.title, f"{found}; mark it with @raresim_dist.black_box(), and it runs as Python")

    def mentions(self, words: Iterable[str]) -> bool:
        """Whether its code holds all these texts, as one that returns a dict by these names does."""
        return self._code is not None and set(words) <= set(constants_of(self._code))

    def text(self, arguments: list[str], constants: list[float], names: Sequence[str] = ()) -> str:
        """The code of the call, with `arguments` by place or by these `names`. Its numbers join `constants`.

        Inside a `try`, Numba drops the names of keyword arguments and passes them in their order. So the code calls
        `adapter` by place, and that calls the function by name.
        """
        values = list(arguments)
        for value in self._numbers.values():
            values.append(f"{type(value).__name__}(c[{len(constants)}])")
            constants.append(float(value))
        for vector in self._vectors.values():
            values.append(f"vector_at(c, {len(constants)}, {len(vector)})")
            constants += vector.tolist()
        places, keywords = [f"a{place}" for place in range(len(values))], [*names, *self._numbers, *self._vectors]
        unnamed = len(places) - len(keywords)
        passed = [
            *places[:unnamed],
            *(f"{keyword}={place}" for keyword, place in zip(keywords, places[unnamed:], strict=True)),
            *(f"{keyword}={self._name}_{keyword}" for keyword in self._frozen),
        ]
        self.adapter = _ADAPTER.format(name=self._name, places=", ".join(places), passed=", ".join(passed))
        return f"call_{self._name}({', '.join(values)})"

    def compile(self, source: str, entry: str, signature: tuple[Any, ...]) -> bool:
        """Try the function `entry` of `source`, which calls this one. If that will not do, `why_python` says why."""
        if self.hint:
            return False
        if isinstance(self._inner, FunctionType | Dispatcher):
            self.report = self._report_on(source, entry, signature)
        else:
            self.report = CompileReport(refusal="Numba cannot compile it (it is not a plain function)")
        self.why_python = self.report.refusal or ("NUMBA_DISABLE_JIT is set" if JIT_DISABLED else None)
        if self.why_python:
            self._made_copy = None
            _say(f"raresim: {self.title} runs as Python, since {self.why_python}")
        return self.why_python is None

    def _report_on(self, source: str, entry: str, signature: tuple[Any, ...]) -> CompileReport:
        """The report is kept on disk, so that only one process has to compile for it."""
        keyed = _keyed(source, [self])
        if keyed not in _reports:
            file = file_of(keyed).with_suffix(f".numba-{numba.__version__}")
            if not file.exists():
                write_whole(file, json.dumps(dataclasses.asdict(self._attempt(source, entry, signature))))
            _reports[keyed] = CompileReport(**json.loads(file.read_text()))
        return _reports[keyed]

    def _attempt(self, source: str, entry: str, signature: tuple[Any, ...]) -> CompileReport:
        kernel = getattr(module_calling(source, [self]), entry)
        kernel._cache.load_overload = lambda *_: None  # only compiling fills in the report
        try:
            with warnings.catch_warnings(action="ignore"):
                kernel.compile(signature)
        except Exception as error:  # Numba has many ways to say no
            lines = [line.strip() for line in re.sub(r"\x1b\[[\d;]*m", "", str(error)).splitlines()]
            telling = [line for line in lines if line and not line.startswith(("Failed in", "No implementation"))]
            cause = re.sub(r" (of type|from) .*|: Cannot determine.*", "", [*telling, repr(error)][0]).lstrip("> ")
            return CompileReport(refusal=f"Numba cannot compile it ({cause[:100]})")
        return self._copy.report

    @property
    def _code(self) -> Any:
        return getattr(getattr(self._inner, "py_func", self._inner), "__code__", None)

    @property
    def _copy(self) -> Copy:
        if self._made_copy is None:
            self._made_copy = Copy(self._inner, self._frozen, list(self._numbers))
        return self._made_copy

    def _globals(self) -> dict[str, Any]:
        frozen = {f"{self._name}_{name}": value for name, value in self._copy.arguments.items()}
        return {self._name: self._copy.function, **frozen}


def module_calling(source: str, calls: Sequence[Call]) -> ModuleType:
    """Generated code, with the functions that it calls."""
    return module_of(_keyed(source, calls), {name: part for call in calls for name, part in call._globals().items()})


def _keyed(source: str, calls: Sequence[Call]) -> str:
    """`source` with the adapters of `calls`, and a hash of all else that its machine code follows from."""
    if not calls:
        return source
    compiler = (growth, guards, origins, pipeline, refusals, statements, variates)
    digests = [source_digest(name) for name in (Copy.__module__, *(module.__name__ for module in compiler))]
    adapters = "".join(call.adapter for call in calls)
    return f"{source}{adapters}# {' '.join([*(call._copy.key for call in calls), *digests])}\n"


def _plain(value: Any) -> Any:
    """A NumPy scalar as Python's own number, so that `10**-k` means the same in a grid from `np.arange`."""
    return value.item() if isinstance(value, np.bool_ | np.integer | np.floating) else value


def _fits_a_double(value: Any) -> bool:
    return type(value) in (float, bool) or (type(value) is int and abs(value) < 2**53)
