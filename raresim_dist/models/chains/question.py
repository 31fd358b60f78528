"""What all questions about a chain share: the chain, the start, and sets and formulas state by state."""

import functools
from dataclasses import dataclass, fields
from typing import Any, ClassVar

import numpy as np
from scipy import special

from raresim_dist.distributions import Distribution
from raresim_dist.errors import InputError
from raresim_dist.formats.labelled import is_series
from raresim_dist.models.base import Model
from raresim_dist.models.chains.chain import FiniteChain, PickledWithoutCaches
from raresim_dist.models.chains.explicit import as_chain
from raresim_dist.models.chains.states import Formula, Indices, Mask, by_state, set_formula
from raresim_dist.models.ties import with_ties
from raresim_dist.streams import Array
from raresim_dist.usercode.expressions import Program

GOING, HIT, MISS = 0, 1, 2  # what becomes of a path that steps into a state
SMALLEST = 1e-300  # below it, an exact answer has lost digits to underflow
_CHECKED_AT_ONCE = 20_000  # states; the faults of a larger chain show when a worker enumerates it


@dataclass(frozen=True)
class Start:
    """The states that a path may start in, and their probabilities."""

    states: Indices
    weights: Array

    def law(self, size: int) -> Array:
        law = np.zeros(size)
        law[self.states] = self.weights
        return law


@dataclass(frozen=True, eq=False)
class Question(PickledWithoutCaches, Model):
    """A question about a chain. Whatever is given state by state needs `why_no_matrix()` to be None."""

    chain: Any

    sets: ClassVar[tuple[str, ...]] = ()
    """The arguments that are sets of states."""
    numbers: ClassVar[tuple[str, ...]] = ()
    """The arguments that give a number for each state."""
    optional: ClassVar[tuple[str, ...]] = ()
    identity_has_every_field: ClassVar[bool] = True

    def __post_init__(self) -> None:
        self._set(chain=as_chain(self.chain))
        for key in (part.name for part in fields(self)):
            if getattr(self, key) is None and key not in ("start", *self.optional):
                raise InputError(key, f"is missing; {type(self).__name__} needs it")
        given = [key for key in (*self.sets, *self.numbers) if getattr(self, key) is not None]
        formulas = {key: self._formula(key, getattr(self, key), key in self.sets) for key in given}
        if hasattr(self, "start"):
            self._set(start="init" if self.start is None else self.start)
            formulas |= self._checked_start(self.start)
        self._check()
        atoms = self.chain.atoms(getattr(self, "start", None))
        for key in given:
            if isinstance(source := formulas[key].source, str) and (tied := with_ties(source, atoms)) != source:
                formulas[key] = self._formula(key, tied, key in self.sets)
        self._set(_formulas=formulas)
        runs_python = self.chain.runs_python or any(callable(getattr(self, part.name)) for part in fields(self))
        if 0 < (self.chain.size or 0) <= _CHECKED_AT_ONCE and not runs_python:
            for key in given:
                (self.members if key in self.sets else self.values)(key)
            self.settled()

    def _check(self) -> None:
        """Check the arguments that are neither sets nor formulas."""

    def identity(self) -> Any:
        arguments = {part.name: getattr(self, part.name) for part in fields(self)} | vars(self)["_formulas"]
        return [type(self).__name__, {key: value for key, value in arguments.items() if value is not None}]

    def warnings(self) -> list[str]:
        return list(dict.fromkeys(text for program in self._programs() for text in program.warnings()))

    def findings(self) -> dict[str, Any]:
        return {key: found for program in self._programs() for key, found in program.findings().items()}

    def laws(self) -> list[Distribution]:
        return self.chain.laws

    def _programs(self) -> list[Program]:
        own = (formula.identity() for formula in vars(self)["_formulas"].values() if isinstance(formula, Formula))
        return [*self.chain.programs, *(program for program in own if isinstance(program, Program))]

    def why_no_matrix(self) -> str | None:
        """The objection of an estimator that needs the transition matrix, if there is none."""
        cause = self.chain.why_no_matrix()
        return cause and f"model.chain: it needs a transition matrix, but {cause}; try {self._without_matrix}"

    _without_matrix: ClassVar[str] = "crude"

    @functools.cached_property
    def finite(self) -> FiniteChain:
        """The part of the chain that can be reached from the start. All arrays here are indexed by its states."""
        return self.chain.reachable(self._origins)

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

    def members(self, key: str) -> Mask:
        """Which states are in the set that the argument `key` gives; none, if it was left out."""
        formula = vars(self)["_formulas"].get(key)
        if formula is None:
            return np.zeros(self.finite.size, bool)
        if key not in self._tables:
            self._tables[key] = formula(self.finite.states) != 0
            if not (self._tables[key].any() or formula(self.chain.listed()).any()):
                raise _empty(formula)
        return self._tables[key]

    def values(self, key: str) -> Array:
        """The argument `key` in each state."""
        if key not in self._tables:
            self._tables[key] = values = vars(self)["_formulas"][key](self.finite.states)
            for state in np.flatnonzero(np.isinf(values) & (key != "importance"))[:1]:
                raise InputError(key, f"is {values[state]} in the state {self.finite.states.shown(state)}")
        return self._tables[key]

    def source(self, key: str) -> Any:
        """The argument `key` as an expression or a function, for a `Program`; 0 if there is none."""
        formula = vars(self)["_formulas"].get(key)
        return 0 if formula is None else formula.source

    def tabulate(self, key: str, source: Any, among: Mask | None = None) -> Array:
        """Any other expression, function or list in each state, or in those `among` them. Errors name `key`."""
        states = self.finite.states if among is None else self.finite.states.take(np.flatnonzero(among))
        return self._formula(key, source, False)(states) if len(states) else np.empty(0)

    @functools.cached_property
    def _tables(self) -> dict[str, Any]:
        return {}

    @functools.cached_property
    def _origins(self) -> Indices:
        formula = vars(self)["_formulas"]["start"]
        origins = np.flatnonzero(formula(self.chain.listed()))
        if not origins.size:
            raise _empty(formula)
        return origins

    def _formula(self, key: str, source: Any, is_set: bool) -> Formula:
        if is_series(source) and not is_set:
            source = by_state(key, source, self.chain.listed() if self.chain.size else None)
        if not is_set or isinstance(source, str) or callable(source):
            return Formula(key, source, self.chain.names, self.chain.size)
        return set_formula(key, source, self.chain.names, self.chain.listed() if self.chain.size else None)

    def _checked_start(self, start: Any) -> dict[str, Any]:
        if isinstance(start, str) and start == "init" and start not in self.chain.names:
            example = f"{{{self.chain.names[0]}: 0}}"
            raise InputError("start", f"is missing, and the chain has no label init; name a state, as in {example}")
        if not self.chain.size:
            return {"start": self.chain.point(start)}
        if isinstance(start, dict):  # the order of the variables must not change a cell's key
            start = dict(sorted(start.items(), key=str))
            if set(start) == set(self.chain.names) and not isinstance(self.chain, FiniteChain):
                self.chain.point(start)
        return {"start": self._formula("start", start, True)}


def _empty(formula: Formula) -> InputError:
    what = repr(formula.source) if isinstance(formula.source, str) else "it"
    return InputError(formula.key, f"is an empty set: no state of the chain satisfies {what}")
