"""The least or the greatest value of an objective, over the designs that meet some constraints."""

import functools
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from raresim_dist.errors import InputError, error_prefix, real, suggest
from raresim_dist.models.arguments import varied
from raresim_dist.models.base import Model
from raresim_dist.models.numbers import numeric_keys
from raresim_dist.models.optima.space import Space
from raresim_dist.streams import Array
from raresim_dist.usercode.expressions import Program, Source

Constraint = Source | Mapping[str, Any]
_LIMIT_KEYS = ("model", "at_most", "confidence")


@dataclass(frozen=True)
class Asked:
    """A question that depends on the design. `keys` has, for each variable that it knows, the argument that it sets."""

    question: Model
    keys: Mapping[str, str]
    space: Space

    def at(self, point: Array) -> Model:
        values = self.space.named(point)
        return varied(self.question, {key: values[name] for name, key in self.keys.items()})


@dataclass(frozen=True)
class Limit:
    asked: Asked
    at_most: float
    confidence: float


@dataclass(frozen=True)
class Optimum(Model):
    """`goal` is the objective in the form that searches use. `conditions` has an output for each, if there are any."""

    objective: Source | Model
    over: Mapping[str, Mapping[str, Any]]
    subject_to: Constraint | Sequence[Constraint] | None = None

    sign: ClassVar[int]
    """Times the objective is what a search makes small."""
    is_probability = False
    is_search = True
    known_as = ("Minimum", "Maximum")
    served_by = "auto, evolution or annealing"

    def __post_init__(self) -> None:
        space = Space(self.over)
        self._set(over={name: one.written() for name, one in space.variables.items()}, _space=space)
        sizes = {name: one.size for name, one in space.variables.items()}
        if isinstance(self.objective, Model):
            self._set(_goal=_asked("objective", self.objective, space))
        else:
            self._set(_goal=Program({"objective": self.objective}, sizes))
        conditions, limits = {}, []
        for key, constraint in _listed(self.subject_to).items():
            if isinstance(constraint, Mapping | Model):
                limits.append(_limit(key, constraint, space))
            else:
                conditions[key] = constraint
        self._set(_conditions=Program(conditions, sizes) if conditions else None, _limits=tuple(limits))
        if isinstance(self.goal, Asked) and not conditions:
            known = {name for asked in (self.goal, *(limit.asked for limit in limits)) for name in asked.keys}
            if unused := [name for name in sizes if name not in known]:
                raise _unknown(f"over.{unused[0]}", unused[0], self.goal.question)

    @property
    def space(self) -> Space:
        return vars(self)["_space"]

    @property
    def goal(self) -> Program | Asked:
        return vars(self)["_goal"]

    @property
    def conditions(self) -> Program | None:
        return vars(self)["_conditions"]

    @property
    def limits(self) -> tuple[Limit, ...]:
        return vars(self)["_limits"]

    @functools.cached_property
    def seconds_of_formulas(self) -> float:
        """The nominal cost of one point. A Python function is tried once, in the middle of the ranges."""
        programs = [part for part in (self.goal, self.conditions) if isinstance(part, Program)]
        middle = self.space.from_units(np.full((1, self.space.width), 0.5))[0]
        tried = [one for program in programs for one in program.functions if one not in program.black_boxes]
        return sum(one.seconds_per_point for one in programs) - sum(one.probe(middle).saving for one in tried)

    def identity(self) -> Any:
        limits = [[limit.asked.question, limit.at_most, limit.confidence] for limit in self.limits]
        objective = self.objective if isinstance(self.goal, Asked) else self.goal
        return [type(self).__name__, objective, [list(pair) for pair in self.over.items()], self.conditions, limits]

    def warnings(self) -> list[str]:
        parts = [self.goal, self.conditions, *(limit.asked for limit in self.limits)]
        sources = [part.question if isinstance(part, Asked) else part for part in parts if part]
        return list(dict.fromkeys(text for source in sources for text in source.warnings()))


@dataclass(frozen=True)
class Minimum(Optimum):
    """The least value of an objective that a search finds: the cheapest design that is safe enough.

    `extra.best` is the point, and `estimate` the objective there. An objective that is a question is measured afresh at
    that point, on random numbers that the search did not see, and so is each limit. `extra.limits` says whether it
    holds with its confidence. `extra.agreeing` of `extra.starts` independent searches reached this value.

    When it fails
    -------------
    No search shows that an optimum is global, and the interval is that of the value at the point found. A condition is
    only true or false, so it gives no lead towards a small feasible set, and cannot be an equation.

    Parameters
    ----------
    objective : str, callable or Model
        An expression of the variables, a function that takes them by name as floats, or a question. In a question, a
        variable sets the constant input or the parameter of its name.
    over : mapping
        For each variable `low` and `high`, and optionally `integer` and `size`; or `permutation`, a count.
    subject_to : str, callable, mapping or list of these, optional
        A condition on the variables; or a limit, {"model": a question, "at_most": a number}, which may also have a
        `confidence`, by default 0.95.

    Examples
    --------
    >>> from raresim_dist import estimate
    >>> found = estimate(Minimum("(x - 2.4)**2", {"x": {"low": 0, "high": 9, "integer": True}}))
    >>> found.extra["best"], round(found.estimate, 2)
    ({'x': 2}, 0.16)
    """

    sign = 1


@dataclass(frozen=True)
class Maximum(Optimum):
    """The greatest value of an objective that a search finds, such as the most profit within some capacities.

    It is a `Minimum` in all else: `extra.best` is the point, and `estimate` the objective there, measured afresh.

    When it fails
    -------------
    As a `Minimum` does: no search shows that an optimum is global.

    Parameters
    ----------
    objective : str, callable or Model
        An expression of the variables, a function of them, or a question.
    over : mapping
        For each variable `low` and `high`, and optionally `integer` and `size`; or `permutation`, a count.
    subject_to : str, callable, mapping or list of these, optional
        A condition on the variables; or a limit, {"model": a question, "at_most": a number}.

    Examples
    --------
    >>> from raresim_dist import estimate
    >>> round(estimate(Maximum("x * (4 - x)", {"x": {"low": 0, "high": 9}})).estimate, 3)
    4.0
    """

    sign = -1


def _listed(constraints: Any) -> dict[str, Any]:
    if isinstance(constraints, list | tuple):
        return {f"subject_to.{place}": one for place, one in enumerate(constraints)}
    return {} if constraints is None else {"subject_to": constraints}


def _limit(key: str, given: Mapping[str, Any] | Model, space: Space) -> Limit:
    with error_prefix(key):
        if isinstance(given, Model):
            raise InputError("", "a question needs a limit, as in {model: the question, at_most: 1.0e-6}")
        for name in given:
            if name not in _LIMIT_KEYS:
                raise InputError(str(name), f"a limit has no such key; {suggest(name, _LIMIT_KEYS)}")
        if not isinstance(question := given.get("model"), Model):
            raise InputError("model", f"must be a question, such as a LimitState, not {question!r:.80}")
        ends = {"above": 0.0, "below": 1.0} if question.is_probability else {}
        at_most = real("at_most", given.get("at_most"), **ends)
        confidence = real("confidence", given.get("confidence", 0.95), above=0.5, below=1)
        return Limit(_asked("model", question, space), at_most, confidence)


def _asked(key: str, question: Model, space: Space) -> Asked:
    """A variable sets the number whose key ends in its name. An input or a parameter goes before any other."""
    keys, every = {}, list(numeric_keys(question))
    for name, variable in space.variables.items():
        pattern = re.compile(rf"((?:.+\.)?{name})" + (r"(?:\.\d+)?" if variable.size else ""))
        found = {match[1] for one in every if (match := pattern.fullmatch(one))}
        found = {one for one in found if one.endswith((f"inputs.{name}", f"parameters.{name}"))} or found
        if len(found) > 1:
            cure = "make it a constant input or a parameter"
            raise InputError(key, f"the variable {name} could set {' or '.join(sorted(found))}; {cure}")
        if found:
            keys[name] = found.pop()
    if not keys:
        raise _unknown(key, next(iter(space.variables)), question)
    return Asked(question, keys, space)


def _unknown(key: str, name: str, question: Model) -> InputError:
    known = dict.fromkeys(one.rpartition(".")[2] for one in numeric_keys(question))
    cause = f"the {type(question).__name__} has no constant input or parameter {name}"
    return InputError(key, f"{cause}; {suggest(name, known)}")
