"""A chain on real variables that can only be simulated: the next state is a function of this one and of noise."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from raresim_dist.errors import InputError
from raresim_dist.models.chains.chain import Chain
from raresim_dist.models.chains.states import variable_name
from raresim_dist.models.expressions import Program
from raresim_dist.models.limit_states.inputs import Inputs


@dataclass(frozen=True, eq=False)
class Recurrence(Chain):
    """`noise` names the laws that are drawn afresh at each step, and `step` gives each variable's next value.

    `step` may also be one Python function. Its parameters that are not noise are the variables, and it returns
    their next values in that order, or by name.

    >>> Recurrence({"z": {"dist": "norm"}}, {"x": "0.9 * x + z"}).names
    ('x',)
    """

    noise: Mapping[str, Any]
    step: Mapping[str, Any] | Callable[..., Any]

    def __post_init__(self) -> None:
        try:
            draws = Inputs(self.noise, None)
        except InputError as error:
            raise InputError(error.key.replace("inputs", "noise", 1), error.problem) from None
        step = _by_variable(self.step, draws.variables) if callable(self.step) else self.step
        if not isinstance(step, Mapping) or not step:
            raise InputError("step", f"must give each variable's next value, as in {{x: 0.9 * x + z}}, not {step!r}")
        for name in step:
            if variable_name("step", name) in draws.variables:
                raise InputError(f"step.{name}", "is also the name of a noise; rename one of them")
        sources = {f"step.{name}": source for name, source in step.items()}
        program = Program(sources, dict.fromkeys(step) | draws.variables)
        vars(self).update(_names=tuple(step), _draws=draws, _next=program)

    def identity(self) -> Any:
        return ["Recurrence", self.draws.laws, self.names, self.next]

    @property
    def names(self) -> tuple[str, ...]:
        return vars(self)["_names"]

    @property
    def draws(self) -> Inputs:
        """The noise of one step."""
        return vars(self)["_draws"]

    @property
    def next(self) -> Program:
        """From the variables and the noise, side by side, to the next state."""
        return vars(self)["_next"]

    def why_no_matrix(self) -> str:
        return "a Recurrence has real variables, and no matrix"


def _by_variable(step: Callable[..., Any], noise: Mapping[str, Any]) -> dict[str, Callable[..., Any]]:
    parameters = inspect.signature(step).parameters
    taken = [name for name, part in parameters.items() if name in noise or part.default is part.empty]
    names = [name for name in taken if name not in noise]
    if not names:
        raise InputError("step", "the function needs a parameter for each variable, besides those for the noise")

    def part(place: int, name: str) -> Callable[..., Any]:
        def next_value(**point: Any) -> Any:
            values = step(**point)
            if isinstance(values, Mapping):
                return values[name]
            return values[place] if isinstance(values, tuple | list) or len(names) > 1 else np.asarray(values)

        next_value.__signature__ = inspect.Signature([parameters[name] for name in taken])  # type: ignore[attr-defined]
        return next_value

    return {name: part(place, name) for place, name in enumerate(names)}
