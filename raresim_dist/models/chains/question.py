"""What all questions about a chain share: the chain, the start, and sets and formulas state by state."""

import ast
import functools
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, ClassVar, Literal, cast

import numpy as np
from numpy.typing import NDArray
from scipy import special

from raresim_dist.distributions import Distribution
from raresim_dist.errors import InputError
from raresim_dist.formats.labelled import is_series
from raresim_dist.models.base import Model
from raresim_dist.models.chains.chain import Chain, FiniteChain, PickledWithoutCaches, parameters_of
from raresim_dist.models.chains.explicit import ChainSpec, as_chain
from raresim_dist.models.chains.horizons import Transient
from raresim_dist.models.chains.states import Formula, Indices, Mask, by_state, first, set_formula, used
from raresim_dist.models.ties import with_ties
from raresim_dist.streams import Array
from raresim_dist.usercode.expressions import Parameters, Program

GOING, HIT, MISS, CUT = range(4)  # the outcomes of a step: the path goes on, ends in or outside the event, or is capped
SMALLEST = 1e-300  # below it, an exact answer has lost digits to underflow
_CHECKED_AT_ONCE = 20_000  # states; a judgement. The faults of a larger chain show when a worker enumerates it


@dataclass(frozen=True)
class Start:
    """The states that a path may start in, and their probabilities."""

    states: Indices
    weights: Array

    def law(self, size: int) -> Array:
        law = np.zeros(size)
        law[self.states] = self.weights
        return law


@dataclass(frozen=True)
class PathRule:
    """When a path ends, and what is measured along it: all that a simulator needs to know of a question.

    `target`, `avoid`, `inside` and `score` name arguments of the question. From step 1 on, a path is a HIT in
    `target`, and otherwise a MISS in `avoid` or outside `inside`; at most one of those two is given.
    """

    target: str | None = None
    avoid: str | None = None
    inside: str | None = None
    score: str | None = None
    """The number that a particle carries for its state, such as an importance or a reward."""
    steps: int | None = None
    time: float | None = None
    """A path that takes longer is a MISS."""
    at_horizon: int = HIT
    """The outcome after `steps`."""
    at_rest: int = GOING
    """The outcome in a state that is never left."""
    total: Literal["time", "score"] | None = None
    """What is added up along a path."""


@dataclass(frozen=True, eq=False)
class Question(PickledWithoutCaches, Model):
    """A question about a chain. Whatever is given state by state needs `has_matrix`.

    It is simulated as its `path_rule` says, and `path_values` turns the paths into replications.
    """

    chain: ChainSpec
    if TYPE_CHECKING:  # a field would enter the code of dataclasses that users derive, and so their keys
        _formulas: dict[str, Any] = field(init=False)

    sets: ClassVar[tuple[str, ...]] = ()
    """The arguments that are sets of states."""
    numbers: ClassVar[tuple[str, ...]] = ()
    """The arguments that give a number for each state."""
    optional: ClassVar[tuple[str, ...]] = ()
    identity_has_every_field: ClassVar[bool] = True

    def __post_init__(self) -> None:
        self._set(chain=as_chain(self.chain))
        for key, value in self._arguments().items():
            if value is None and key not in ("start", *self.optional):
                raise InputError(key, f"is missing; {type(self).__name__} needs it")
        given = [key for key in (*self.sets, *self.numbers) if getattr(self, key) is not None]
        formulas = {key: self._formula(key, getattr(self, key), key in self.sets) for key in given}
        if hasattr(self, "start"):
            self._set(start="init" if self.start is None else self.start)
            formulas |= self._checked_start(self.start)
        self._check()
        atoms = self.system.atoms(getattr(self, "start", None))
        for key in given:
            source = formulas[key].source
            if isinstance(source, str) and (tied := with_ties(source, atoms, None, self._used(source))) != source:
                formulas[key] = self._formula(key, tied, key in self.sets)
        self._set(_formulas=formulas)
        runs_python = self.system.runs_python or any(map(callable, self._arguments().values()))
        if 0 < (self.system.size or 0) <= _CHECKED_AT_ONCE and not runs_python:
            for key in given:
                (self.members if key in self.sets else self.values)(key)
            self.settled()

    def _check(self) -> None:
        """Check the arguments that are neither sets nor formulas."""

    def _arguments(self) -> dict[str, Any]:
        return {part.name: getattr(self, part.name) for part in fields(self)}

    @property
    def system(self) -> Chain:
        """`chain`, which is a `Chain` in whatever form it was given."""
        return cast(Chain, self.chain)

    @property
    def has_matrix(self) -> bool:
        return bool(self.system.size)

    @property
    def path_rule(self) -> PathRule:
        """Only where `why_no_paths()` is None."""
        raise NotImplementedError

    def why_no_paths(self) -> str | None:
        """Why plain paths cannot answer it, if they cannot."""
        return None

    def path_values(self, outcomes: NDArray[np.integer], totals: Array) -> Array:
        """The replication that each plain path gives."""
        return (outcomes == HIT).astype(float)

    @functools.cached_property
    def outcomes(self) -> NDArray[np.int8]:
        """GOING, HIT or MISS for each state. A path cannot stay among the GOING states for ever without a horizon."""
        return self._outcomes().astype(np.int8)

    def _outcomes(self) -> NDArray[np.integer]:
        """Those that the rule's sets give. A question may decide more states than that, to end its paths sooner."""
        rule = self.path_rule
        miss = ~self.members(rule.inside) if rule.inside else self.members(rule.avoid)
        return np.select([self.members(rule.target), miss], [HIT, MISS], GOING)

    def transient(self) -> Transient:
        going, hit = self.outcomes == GOING, self.outcomes == HIT
        return Transient.of(self.finite, going, hit, self.starts.law(self.finite.size))

    def identity(self) -> Any:
        arguments = self._arguments() | self._formulas
        return [type(self).__name__, {key: value for key, value in arguments.items() if value is not None}]

    def warnings(self) -> list[str]:
        texts = [text for program in self._programs() for text in program.warnings()]
        return list(dict.fromkeys([*self.system.step_warnings(), *texts]))

    def findings(self) -> dict[str, Any]:
        return {key: found for program in self._programs() for key, found in program.findings().items()}

    def laws(self) -> list[Distribution]:
        return self.system.laws

    def _programs(self) -> list[Program]:
        own = (formula.identity() for formula in self._formulas.values() if isinstance(formula, Formula))
        return [*self.system.programs, *(program for program in own if isinstance(program, Program))]

    def why_no_matrix(self) -> str | None:
        """The objection of an estimator that needs the transition matrix, if there is none."""
        cause = self.system.why_no_matrix()
        return cause and f"model.chain: it needs a transition matrix, but {cause}; try {self._without_matrix}"

    _without_matrix: ClassVar[str] = "crude"

    @functools.cached_property
    def finite(self) -> FiniteChain:
        """The part of the chain that can be reached from the start. All arrays here are indexed by its states."""
        return self.system.reachable(self._origins)

    @functools.cached_property
    def starts(self) -> Start:
        states = np.searchsorted(self.finite.states.rows, self._origins)
        if len(states) == 1:
            return Start(states, np.ones(1))
        law = self.finite.stationary
        if law is None:
            several = self.finite.closed_classes.max() > 0
            cause = "is not unique, as there are several closed classes" if several else "is too costly to compute"
            raise InputError("start", f"holds {len(states)} states, and the stationary law {cause}; name one state")
        logs = law.log_time[states]
        if np.isinf(logs).all():
            raise InputError("start", f"holds {len(states)} states, and all have stationary weight 0; name one state")
        weights = special.softmax(logs)
        return Start(states[weights > 0], weights[weights > 0])

    def start_point(self) -> Array:
        """The values of the variables at the start, on a chain with no matrix."""
        return self._formulas["start"]

    def members(self, key: str | None) -> Mask:
        """Which states are in the set that the argument `key` gives; none, if it was left out."""
        if key not in self._formulas:
            return np.zeros(self.finite.size, bool)
        formula = self._formulas[key]
        if key not in self._tables:
            self._tables[key] = formula(self.finite.states) != 0
            if not (self._tables[key].any() or formula(self.system.listed()).any()):
                raise _empty(formula)
        return self._tables[key]

    def values(self, key: str) -> Array:
        """The argument `key` in each state."""
        if key not in self._tables:
            self._tables[key] = values = self._formulas[key](self.finite.states)
            if key != "importance" and (state := first(np.isinf(values))) is not None:
                raise InputError(key, f"is {values[state]} in the state {self.finite.states.shown(state)}")
        return self._tables[key]

    def source(self, key: str) -> Any:
        """The argument `key` as an expression or a function, for a `Program`; 0 if there is none."""
        formula = self._formulas.get(key)
        return 0 if formula is None else formula.source

    def program(self, *keys: str | None) -> Program:
        """These arguments as one program of the chain's variables; 0 for each that is None or was left out."""
        sources = {key or str(place): self.source(key) if key else 0 for place, key in enumerate(keys)}
        return Program(sources, dict.fromkeys(self.system.names), self._used(*sources.values()))

    def tabulate(self, key: str, source: Any, among: Mask | None = None) -> Array:
        """Any other expression, function or list in each state, or in those `among` them. Errors name `key`."""
        states = self.finite.states if among is None else self.finite.states.take(np.flatnonzero(among))
        return self._formula(key, source, False)(states) if len(states) else np.empty(0)

    @functools.cached_property
    def _tables(self) -> dict[str, Any]:
        return {}

    @functools.cached_property
    def _origins(self) -> Indices:
        formula = self._formulas["start"]
        origins = np.flatnonzero(formula(self.system.listed()))
        if not origins.size:
            raise _empty(formula)
        return origins

    def _used(self, *sources: Any) -> Parameters:
        return used(self._parameters, *sources)

    @property
    def _parameters(self) -> Parameters:
        parameters = parameters_of(self.system)
        if not parameters:
            return {}
        variables = set(self.system.names)
        return {name: value for name, value in parameters.items() if name not in variables}

    def _formula(self, key: str, source: Any, is_set: bool) -> Formula:
        chain, parameters = self.system, self._parameters
        if is_series(source) and not is_set:
            source = by_state(key, source, chain.listed() if chain.size else None)
        if not is_set or isinstance(source, str) or callable(source):
            formula = Formula(key, source, chain.names, chain.size, parameters)
            if isinstance(source, str) and chain.noise_laws and (noise := _operands(source) & chain.noise_laws.keys()):
                raise InputError(key, f"{min(noise)} is a noise, and no part of the state; keep it in a variable")
            return formula
        return set_formula(key, source, chain.names, chain.listed() if chain.size else None, parameters)

    def _checked_start(self, start: Any) -> dict[str, Any]:
        if isinstance(start, str) and start == "init" and start not in self.system.names:
            example = f"{{{self.system.names[0]}: 0}}"
            raise InputError("start", f"is missing, and the chain has no label init; name a state, as in {example}")
        if not self.has_matrix:
            return {"start": self.system.point(start)}
        if isinstance(start, dict):  # the order of the variables must not change a cell's key
            start = dict(sorted(start.items(), key=str))
            if set(start) == set(self.system.names):
                self.system.check_start(start)
        return {"start": self._formula("start", start, True)}


def _operands(expression: str) -> set[str]:
    """The names in it that are not called. A noise named `e` would otherwise pass for Euler's number."""
    nodes = list(ast.walk(ast.parse(" ".join(expression.split()), mode="eval")))
    called = {node.func for node in nodes if isinstance(node, ast.Call)}
    return {node.id for node in nodes if isinstance(node, ast.Name) and node not in called}


def _empty(formula: Formula) -> InputError:
    what = repr(formula.source) if isinstance(formula.source, str) else "it"
    return InputError(formula.key, f"is an empty set: no state of the chain satisfies {what}")
