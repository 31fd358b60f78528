"""An Itô equation."""

import ast
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from raresim_dist.errors import InputError, suggest
from raresim_dist.models.base import Model
from raresim_dist.models.chains.absorption import Passage
from raresim_dist.models.chains.chain import Chain, plain_parameters
from raresim_dist.models.chains.long_run import LongRun
from raresim_dist.models.chains.states import variable_name
from raresim_dist.models.ties import Atoms
from raresim_dist.streams import Array
from raresim_dist.usercode.expressions import Parameters, Program, Source
from raresim_dist.usercode.expressions.language import parsed

TIME = "t"


class Entry(NamedTuple):
    """One of the dispersion matrix: its key in the arguments, its row and its column."""

    key: str
    variable: int
    noise: int


@dataclass(frozen=True, eq=False)
class Diffusion(Chain):
    """An Itô equation, dX = `drift` dt + `dispersion` dW, whose formulas may use the variables and the time `t`.

    `Reach`, `Survive`, `MeanTime` and `PathMean` apply, with a horizon in `time`, and so does `LongRun`. Their answer
    is that of the continuous process, which meets a set between any two moments too. The estimator chooses the steps,
    and their bias is measured and is part of the standard error. A root of a negative number counts as 0 in the
    equation, since a step may overshoot a bound that the process keeps to. Kroese, Taimre and Botev, "Handbook of Monte
    Carlo Methods", chapter 5.

    When it fails
    -------------
    Crossings between steps are seen in sets that are written with comparisons; a Python function hides them, and needs
    far smaller steps. Paths that explode are reported.

    Parameters
    ----------
    drift : mapping of str to expression or function
        A formula for each variable.
    dispersion : mapping of str to expression, function or mapping
        For a variable, a formula, which multiplies a Wiener process of its own; or a formula for each of some named
        Wiener processes, which variables may share. A variable that is left out has no noise.
    parameters : mapping of str to float or list, optional
        Named constants for the equation, and for the expressions and functions of the question.

    Examples
    --------
    >>> Diffusion({"s": "r * s"}, {"s": "sigma * s"}, parameters={"r": 0.07, "sigma": 0.2}).names
    ('s', 't')
    """

    drift: Mapping[str, Source]
    dispersion: Mapping[str, Source | Mapping[str, Source]]
    parameters: Parameters | None = None
    _entries: tuple[Entry, ...] = field(init=False, repr=False)
    _sources: dict[str, Source] = field(init=False, repr=False)
    _program: Program = field(init=False, repr=False)

    def __post_init__(self) -> None:
        if not isinstance(self.drift, Mapping) or not self.drift:
            raise InputError("drift", f"must give each variable's drift, as in {{x: -x}}, not {self.drift!r}")
        if not isinstance(self.dispersion, Mapping):
            raise InputError("dispersion", f"must give the variables' noise, as in {{x: 0.2}}, not {self.dispersion!r}")
        for name in self.drift:
            if variable_name("drift", name) == TIME:
                raise InputError(f"drift.{TIME}", "is the time, which needs no equation; use another name")
        for name in self.dispersion:
            if name not in self.drift:
                problem = f"there is no such variable; give it a drift, if only 0, or {suggest(name, self.drift)}"
                raise InputError(f"dispersion.{name}", problem)
        sources = {f"drift.{name}": source for name, source in self.drift.items()}
        entries, noises = [], dict[tuple[str, bool], int]()
        for variable, name in enumerate(self.drift):
            row = self.dispersion.get(name, {})
            is_shared = isinstance(row, Mapping)
            for noise, source in row.items() if isinstance(row, Mapping) else [(name, row)]:
                key = f"dispersion.{name}.{noise}" if is_shared else f"dispersion.{name}"
                sources[key] = source
                entries.append(Entry(key, variable, noises.setdefault((noise, is_shared), len(noises))))
        self._set(parameters=plain_parameters(self.parameters, self.names), _entries=tuple(entries), _sources=sources)
        self._set(_program=Program(sources, dict.fromkeys(self.names), self.parameters))

    def identity(self) -> Any:
        return ["Diffusion", self.names, [[entry.variable, entry.noise] for entry in self.entries], self._program]

    @property
    def names(self) -> tuple[str, ...]:
        return (*self.drift, TIME)

    @property
    def entries(self) -> tuple[Entry, ...]:
        return self._entries

    @property
    def noises(self) -> int:
        """The number of Wiener processes."""
        return len({entry.noise for entry in self.entries})

    @property
    def coefficients(self) -> dict[str, Source]:
        """The drifts and then the `entries`, by key, with the roots of negative numbers taken as 0."""
        clipped = _ClippedRoots(self.parameters or {})
        return {
            key: ast.unparse(clipped.visit(parsed(source))) if isinstance(source, str) else source
            for key, source in self._sources.items()
        }

    @property
    def programs(self) -> list[Program]:
        return [self._program]

    @property
    def continuous(self) -> bool:
        return True

    def point(self, start: Any) -> Array:
        """The time is 0 unless it is given."""
        if len(self.drift) == 1 and isinstance(start, int | float):
            start = {self.names[0]: start}
        return super().point({TIME: 0, **start} if isinstance(start, Mapping) else start)

    def atoms(self, start: Any) -> dict[str, Atoms]:
        return dict.fromkeys(self.names, Atoms.NONE)

    def check_offers(self) -> None:
        """It has no step of its own, and `restated` takes the place of one."""

    def restated(self, question: Model) -> Model:
        from raresim_dist.models.diffusions.problem import DiffusionProblem  # both import this module
        from raresim_dist.models.diffusions.steady_state import SteadyState

        if isinstance(question, Passage):
            return DiffusionProblem.of(self, question)
        if isinstance(question, LongRun):
            return SteadyState.of(self, question)
        cure = "ask Reach, Survive, MeanTime, PathMean or LongRun"
        raise InputError("model.chain", f"is a Diffusion, to which {type(question).__name__} does not apply; {cure}")

    def why_no_matrix(self) -> str:
        return "a Diffusion has real variables, and no matrix"


class _ClippedRoots(ast.NodeTransformer):
    """Full truncation: Lord, Koekkoek and van Dijk, "A comparison of biased simulation schemes for stochastic
    volatility models"."""

    def __init__(self, parameters: Parameters) -> None:
        self._parameters = parameters

    def visit_Call(self, node: ast.Call) -> ast.AST:
        self.generic_visit(node)
        if isinstance(node.func, ast.Name) and node.func.id == "sqrt":
            node.args = [_not_negative(node.args[0])]
        return node

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        self.generic_visit(node)
        if isinstance(node.op, ast.Pow) and self._is_fraction(node.right):
            node.left = _not_negative(node.left)
        return node

    def _is_fraction(self, exponent: ast.expr) -> bool:
        try:
            program = Program({"exponent": ast.unparse(exponent)}, {}, self._parameters)
        except InputError:  # it is no constant
            return False
        return not float(program.tabulate(np.empty((1, 0)))[0, 0]).is_integer()


def _not_negative(node: ast.expr) -> ast.expr:
    return ast.Call(ast.Name("maximum"), [node, ast.Constant(0)], [])
