"""What all questions about a chain share: the chain, the start, and sets and formulas state by state."""

import ast
import functools
import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import TYPE_CHECKING, Any, ClassVar, Literal, cast

import numpy as np
from numpy.typing import NDArray
from scipy import special

from raresim_dist.distributions import Distribution
from raresim_dist.errors import InputError, NotApplicableError
from raresim_dist.formats.labelled import is_series
from raresim_dist.models.base import Model
from raresim_dist.models.chains.chain import MOST_STATES, Chain, FiniteChain, PickledWithoutCaches, parameters_of
from raresim_dist.models.chains.explicit import ChainSpec, as_chain
from raresim_dist.models.chains.horizons import Transient
from raresim_dist.models.chains.listing import Exploration
from raresim_dist.models.chains.states import (
    Formula,
    Indices,
    Mask,
    States,
    by_state,
    first,
    set_formula,
    used,
    variables_in,
)
from raresim_dist.models.ties import with_ties
from raresim_dist.streams import Array
from raresim_dist.usercode.expressions import Parameters, Program, Source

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
    at_horizon: int = HIT
    """The outcome after `steps` or `time`."""
    at_rest: int = GOING
    """The outcome in a state that is never left."""
    total: Literal["time", "score", "integral"] | None = None
    """What is added up along a path. An integral is that of the score over time, or over steps from step 0."""
    after: float = 0.0
    """Before this time or step only `avoid` is tested. The state that is held then is tested for all."""
    discount: float = 0.0
    """The rate at which an integral is discounted."""

    @property
    def horizon(self) -> float:
        """In whichever of steps and time it is given."""
        return self.steps or self.time or math.inf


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

    def asked(self) -> Model:
        return self._restated

    @functools.cached_property
    def _restated(self) -> Model:
        return self.system.restated(self)

    @property
    def can_branch(self) -> bool:
        return self.system.can_branch

    @property
    def is_about_simulator(self) -> bool:
        return self.system.is_simulator

    @property
    def is_listed(self) -> bool:
        """Whether the chain comes with a list of all its states."""
        return bool(self.system.size)

    @property
    def has_matrix(self) -> bool:
        """For a chain that is not listed this may take seconds, so it is for workers and not for the driver."""
        return self.is_listed or self._explored is not None

    def solution(self) -> float | None:
        """The answer by linear algebra, where there is a matrix; None if that is too costly."""
        return None

    def exact(self) -> float | None:
        if settled := self.settled():
            return settled.value
        return self.solved

    @functools.cached_property
    def solved(self) -> float | None:
        """`solution`, worked out once; None without a matrix."""
        return self.solution() if self.has_matrix else None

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

    @functools.cached_property
    def early_outcomes(self) -> NDArray[np.int8]:
        """As `outcomes`, before the rule's `after`."""
        return np.where(self.members(self.path_rule.avoid), MISS, GOING).astype(np.int8)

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
        """The objection of an estimator that needs the transition matrix, if it is clear at once that there is none.

        Otherwise `finite` raises it, should there be too many states.
        """
        cause = None if self.system.tells_transitions else self.system.why_no_matrix()
        return cause and self._lacks_matrix(cause)

    def _lacks_matrix(self, cause: str) -> str:
        return f"model.chain: it needs a transition matrix, but {cause}; try {self._without_matrix}"

    def why_no_transitions(self) -> str | None:
        """The objection of an estimator that steers paths by the transitions out of each state."""
        if not self.system.tells_transitions:
            return "model.chain: it needs the rates of a JumpChain or of a model file"
        for key, formula in self._formulas.items():
            if key != "start" and not (isinstance(formula.source, str | int | float) or callable(formula.source)):
                return f"model.{key}: it needs an expression or a function here, and not a list"
        if self.is_listed and not (
            isinstance(start := self._arguments()["start"], dict) and set(start) == set(self.system.names)
        ):
            return "model.start: it needs a value for every variable"
        return None

    def listing(self, discount: float | None = None) -> Exploration:
        """A new one from the start. With a `discount` it is likeliest first."""
        rule = self._ending
        sets = self.program(rule.target, rule.inside or rule.avoid)
        return Exploration(self.system, self.start_point(), sets, rule.inside is not None, discount)

    @property
    def _ending(self) -> PathRule:
        """The sets that end every path, so that nothing beyond them need be listed."""
        return PathRule()

    @functools.cached_property
    def _explored(self) -> FiniteChain | None:
        if not self.system.tells_transitions:
            return None
        listing = self.listing()
        listing.extend(MOST_STATES)
        return listing.part().chain.breadth_first() if listing.is_complete else None

    _without_matrix: ClassVar[str] = "crude"

    @functools.cached_property
    def finite(self) -> FiniteChain:
        """The part of the chain that can be reached from the start. All arrays here are indexed by its states."""
        if self.is_listed:
            return self.system.reachable(self._origins)
        if self._explored is None:
            cause = "the start leads to more states than can be listed"
            raise NotApplicableError(self.why_no_matrix() or self._lacks_matrix(cause))
        return self._explored

    @functools.cached_property
    def starts(self) -> Start:
        if not self.is_listed:
            return Start(np.zeros(1, int), np.ones(1))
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
        """The values of the variables at the start, where that is given by them."""
        if self.is_listed or self.is_about_simulator:
            return self.system.point(self._arguments()["start"])
        return self._formulas["start"]

    def members(self, key: str | None) -> Mask:
        """Which states are in the set that the argument `key` gives; none, if it was left out."""
        if key not in self._formulas:
            return np.zeros(self.finite.size, bool)
        formula = self._formulas[key]
        if key not in self._tables:
            self._tables[key] = formula(self.finite.states) != 0
            if self.is_listed and not (self._tables[key].any() or formula(self.system.listed()).any()):
                raise _empty(formula)
        return self._tables[key]

    def values(self, key: str | None) -> Array:
        """The argument `key` in each state; 0 if it was left out."""
        if key is None or key not in self._formulas:
            return np.zeros(self.finite.size)
        if key not in self._tables:
            self._tables[key] = values = self._formulas[key](self.finite.states)
            if key != "importance" and (state := first(np.isinf(values))) is not None:
                raise InputError(key, f"is {values[state]} in the state {self.finite.states.shown(state)}")
        return self._tables[key]

    def source(self, key: str | None) -> Any:
        """The argument `key` as an expression or a function, for a `Program`; 0 if there is none."""
        formula = self._formulas.get(key) if key else None
        return 0 if formula is None else formula.source

    def program(self, *keys: str | None) -> Program:
        """These arguments as one program of the chain's variables; 0 for each that is None or was left out."""
        sources = {key or str(place): self.source(key) for place, key in enumerate(keys)}
        return self.program_of(sources)

    def program_of(self, sources: Mapping[str, Source]) -> Program:
        """Any expressions or functions of the chain's variables and parameters."""
        return Program(sources, dict.fromkeys(self.system.names), self._used(*sources.values()))

    def variables_of(self, source: Source) -> list[str]:
        """Those that an expression or a function may depend on."""
        return variables_in(source, self.system.names, self._parameters)

    def depends_on(self, parameter: str) -> bool:
        """Whether one of its own sets or formulas uses this parameter of the chain."""
        return parameter in self._used(
            *(self.source(key) for key in (*self.sets, *self.numbers) if key != "importance")
        )

    def at_points(self, key: str | None, states: States) -> Array:
        """The argument `key` in these states; 0 if it was left out."""
        return self._formulas[key](states) if key in self._formulas and len(states) else np.zeros(len(states))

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
        if isinstance(start, str) and start == "init" and self.is_about_simulator:
            self._set(start=None)
            return {}
        if isinstance(start, str) and start == "init" and start not in self.system.names:
            example = f"{{{self.system.names[0]}: 0}}"
            raise InputError("start", f"is missing, and the chain has no label init; name a state, as in {example}")
        if not self.is_listed:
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
