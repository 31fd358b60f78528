"""A chain on real variables that can only be simulated: the next state is a function of this one and of noise."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from raresim_dist.distributions import Distribution
from raresim_dist.errors import InputError, error_prefix
from raresim_dist.models import ties
from raresim_dist.models.chains.chain import Chain
from raresim_dist.models.chains.states import variable_name
from raresim_dist.models.limit_states.inputs import Inputs
from raresim_dist.usercode.expressions import Program
from raresim_dist.usercode.fingerprint import reads_decimals

_MOST_LOOK_AHEAD = 8  # steps, in telling which variables hold decimals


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
        sources: dict[Any, Any]
        if callable(self.step):
            names = _variables_of(self.step, draws.variables)
            sources = {names: self.step}
        elif isinstance(self.step, Mapping) and self.step:
            names = tuple(variable_name("step", name) for name in self.step)
            sources = dict(self.step)
        else:
            raise InputError(
                "step", f"must give each variable's next value, as in {{x: 0.9 * x + z}}, not {self.step!r}"
            )
        for name in names:
            if name in draws.variables:
                raise InputError(f"step.{name}", "is also the name of a noise; rename one of them")
        with error_prefix("step"):
            program = Program(sources, dict.fromkeys(names) | draws.variables)
        vars(self).update(_names=names, _draws=draws, _next=program)
        if isinstance(self.step, Mapping):  # so that a walk in steps of 0.1 comes back to exactly 0
            atoms = self.atoms(dict.fromkeys(names, 1)) | self._noise_atoms()
            if (tied := {name: ties.with_ties(source, atoms, 0.0) for name, source in sources.items()}) != sources:
                vars(self).update(_next=Program(tied, dict.fromkeys(names) | draws.variables))

    def atoms(self, start: Any) -> dict[str, ties.Atoms]:
        """From step 1 on. Each step can only pass a kind of value on to the next variable, so a few settle them."""
        noise = self._noise_atoms()
        now = dict(zip(self.names, map(ties.atoms_of_numbers, self.point(start)), strict=True))
        found = dict.fromkeys(self.names, ties.Atoms.NONE)
        for _ in range(min(len(self.names), _MOST_LOOK_AHEAD) + 2):
            now = {name: self._next_atoms(name, now, noise) for name in self.names}
            found = {name: max(found[name], now[name]) for name in self.names}
        return found

    def _noise_atoms(self) -> dict[str, ties.Atoms]:
        return {name: ties.atoms_of_laws(laws) for name, laws in self.draws.laws.items()}

    def _next_atoms(self, name: str, now: dict[str, ties.Atoms], noise: dict[str, ties.Atoms]) -> ties.Atoms:
        source = self.step if callable(self.step) else self.step[name]
        if not callable(source):
            return ties.Rewriting(str(source), now | noise).atoms
        if not max(noise.values()):
            return ties.Atoms.NONE
        is_decimal = max(*now.values(), *noise.values()) > ties.Atoms.EXACT or reads_decimals(source)
        return ties.Atoms.ROUNDED if is_decimal else ties.Atoms.EXACT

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

    @property
    def programs(self) -> list[Program]:
        return [self.next]

    @property
    def laws(self) -> list[Distribution]:
        return [law for laws in self.draws.laws.values() for law in (laws if isinstance(laws, tuple) else [laws])]

    def why_no_matrix(self) -> str:
        return "a Recurrence has real variables, and no matrix"


def _variables_of(step: Callable[..., Any], noise: Mapping[str, Any]) -> tuple[str, ...]:
    parameters = inspect.signature(step).parameters
    names = tuple(name for name, part in parameters.items() if name not in noise and part.default is part.empty)
    if not names or not set(noise) & set(parameters):
        cure = f"as in def step(x, {', '.join(noise)})"
        raise InputError("step", f"the function must take the variables and the noise by their names, {cure}")
    return names
