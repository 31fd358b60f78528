"""How the answer to a question changes with one of its numbers."""

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from raresim_dist.errors import InputError, suggest
from raresim_dist.models.arguments import arguments_given, varied
from raresim_dist.models.base import Model
from raresim_dist.models.nested import Nested
from raresim_dist.models.numbers import Number, number_at, numeric_keys

_NUDGE = 1e-7  # relative; it tells whether an argument can change at all
_EXACT_STEP, _EXACT_AGREEMENT = 2e-4, 1e-4  # relative: the step of an exact derivative, and how well two rules agree
_LOCATIONS = ("loc", "mean")


@dataclass(frozen=True)
class Argument:
    """One that a derivative is by. `sides` has −1 and 1 if the model allows smaller and greater values."""

    key: str
    number: Number
    sides: tuple[int, ...]

    @property
    def value(self) -> float:
        return self.number.value

    @property
    def is_relative(self) -> bool:
        """Whether a change is best measured as a share of it. That of a location is measured by its law's spread."""
        return self.value != 0 and not self._is_location

    @property
    def is_horizon(self) -> bool:
        """Whether it changes how long a path is, so that the steps of a plan no longer fit."""
        return self.key in ("time", "start.t")

    @property
    def unit(self) -> float:
        """A first guess at a change that matters."""
        if self._is_location and self.number.law:
            below, above = self.number.law.from_normal(np.array([-1.0, 1.0]))
            return float(above - below) / 2 or 1.0
        return abs(self.value) or 1.0

    @property
    def _is_location(self) -> bool:
        return self.number.law is not None and self.key.rpartition(".")[2] in _LOCATIONS


@dataclass(frozen=True)
class Derivative(Nested):
    """The derivative of the answer to a question in one of its numeric arguments, or its gradient in several.

    That may be a parameter of a law, a constant input, a level, a rate, a start, or a link's failure probability.
    `outputs` has the answer itself as `value`, and the elasticity: the percentage by which the answer changes for one
    percent of the argument. The methods sample with the estimators of the question, so a rare one stays cheap.
    Kroese, Taimre and Botev, "Handbook of Monte Carlo Methods", chapter 11.

    When it fails
    -------------
    An argument that must be a whole number has no derivative. A derivative that may be 0 needs `absolute_error`. The
    budget applies to the first part of a gradient, so put the one that matters most first. A `control` is not used,
    since its mean holds only for the numbers as they are.

    Parameters
    ----------
    of : Model
        The question.
    by : str or list of str
        The dotted key of a number among its arguments, such as "inputs.load.scale" or "chain.transitions.0.rate".
        For a list, `outputs` has each derivative under its key, and `estimate` is the first.

    Examples
    --------
    >>> from raresim_dist import estimate
    >>> from raresim_dist.models import Queue
    >>> wait = Queue({"dist": "expon"}, {"dist": "expon", "scale": 0.5}, level=20)
    >>> result = estimate(Derivative(wait, by="service.scale"), relative_error=0.002)
    >>> print(f"{result.estimate:.1e}, {result.outputs['elasticity']['estimate']:.0f}")
    8.5e-08, 41
    """

    of: Model
    by: str | Sequence[str]

    def __post_init__(self) -> None:
        self._check_inner()
        if not isinstance(self.by, str):
            if not isinstance(self.by, list | tuple) or not self.by:
                raise InputError("by", f"must be a key or a list of keys, not {self.by!r}; {self._choices('')}")
            self._set(by=tuple(self.by))
            if len(set(map(str, self.by))) < len(self.by):
                raise InputError("by", f"names an argument twice in {list(self.by)}; name each once")
        if not self.arguments:
            raise AssertionError("it has one for each key")

    @property
    def is_gradient(self) -> bool:
        return not isinstance(self.by, str)

    @functools.cached_property
    def question(self) -> Model:
        """`of`, without a control."""
        given = arguments_given(self.of)
        if given.get("control") is None or "control_mean" not in given:
            return self.of
        return type(self.of)(**given | {"control": None, "control_mean": None})

    @functools.cached_property
    def arguments(self) -> list[Argument]:
        return [self._argument(key) for key in ([self.by] if isinstance(self.by, str) else self.by)]

    def at(self, key: str, value: float) -> Model:
        """The question with another value of one argument."""
        return varied(self.question, {key: float(value)})

    def exact(self) -> float | None:
        """From the exact answers around it, if they lie on a smooth curve."""
        argument = self.arguments[0]
        if len(argument.sides) < 2 or self.question.exact() is None:
            return None
        step = _EXACT_STEP * argument.unit
        try:
            answers = [self.at(argument.key, argument.value + k * step).exact() for k in (-2, -1, 1, 2)]
        except InputError:
            return None
        far_below, below, above, far_above = (math.nan if answer is None else answer for answer in answers)
        near, far = (above - below) / (2 * step), (far_above - far_below) / (4 * step)
        return near + (near - far) / 3 if abs(near - far) <= 3 * _EXACT_AGREEMENT * abs(near) else None

    def _argument(self, key: object) -> Argument:
        number = number_at(self.question, key) if isinstance(key, str) else None
        if number is None or not math.isfinite(number.value):
            raise InputError("by", f"{key!r} is not a number among the arguments of `of`; {self._choices(key)}")
        sides, errors = self._sides(str(key), number.value)
        if not sides:
            cure = self._choices(key)
            raise InputError("by", f"{key} cannot change by a little, so it has no derivative ({errors[0]}); {cure}")
        return Argument(str(key), number, sides)

    def _sides(self, key: str, value: float) -> tuple[tuple[int, ...], list[InputError]]:
        sides, errors = [], []
        for side in (-1, 1):
            try:
                self.at(key, value + side * _NUDGE * (abs(value) or 1.0))
                sides.append(side)
            except InputError as error:
                errors.append(error)
        return tuple(sides), errors

    def _choices(self, key: object) -> str:
        numbers = {name: number_at(self.question, name) for name in numeric_keys(self.question)}
        keys = [name for name, number in numbers.items() if number and self._sides(name, number.value)[0]]
        if keys:
            return suggest(key, keys)
        return f"this {type(self.of).__name__} has none; give the number a name, as an input, a parameter or a field"
