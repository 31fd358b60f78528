"""A chain of bounded counters, given by the rate and the effect of each kind of event."""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse

from raresim_dist.errors import InputError, real, suggest, whole_number
from raresim_dist.models.chains.chain import MOST_STATES, Chain, FiniteChain, compact, distances, plain_parameters
from raresim_dist.models.chains.jump_step import ROUNDING, JumpStep
from raresim_dist.models.chains.states import Indices, States, first, shown, variable_name
from raresim_dist.streams import Array
from raresim_dist.usercode.expressions import Parameters, Program

MOST_MOVES = 15_000_000  # states × transitions of a chain that is enumerated; a judgement about a worker's memory
_LARGEST = 2**52  # of a bound or a change, so that doubles hold their sum exactly


@dataclass(frozen=True, eq=False)
class JumpChain(Chain):
    """A chain of bounded counters, given by the rate and the effect of each kind of event.

    Queues, repair systems and chemical reactions have this form. In a state x, transition k happens at its rate and
    adds its change to x; one that would leave the bounds is disabled. Time is continuous, unless `time_step` makes this
    the chain I + time_step × Q.

    When it fails
    -------------
    Beyond 2,500,000 states, or 15,000,000 for states × transitions, it has no matrix. It is then simulated from its
    rates, has no exact answer, and only `crude`, splitting and `repeated_rejection` serve it.

    Parameters
    ----------
    variables : mapping of str to [int, int]
        The lowest and the highest value of each variable.
    transitions : list of mapping
        Each has a `rate` (a number, an expression or a function), a `change` that maps variables to whole numbers, and
        if you like a `name`.
    time_step : float, optional
        The length of a step in discrete time; at most 1 over the greatest total rate.
    parameters : mapping of str to float or list, optional
        Named constants for the rates, and for the expressions and functions of the question. They can be swept, and
        that compiles nothing anew.

    Examples
    --------
    >>> up, down = {"rate": "load", "change": {"n": 1}}, {"rate": "min(n, 2)", "change": {"n": -1}}
    >>> JumpChain({"n": [0, 30]}, [up, down], parameters={"load": 0.3}).size
    31
    """

    variables: Mapping[str, Sequence[int]]
    transitions: Sequence[Mapping[str, Any]]
    time_step: float | None = None
    parameters: Parameters | None = field(
        default=None, kw_only=True
    )  # so that the fields of a subclass keep their places
    _rates: Program = field(init=False, repr=False)

    def __post_init__(self) -> None:
        if not isinstance(self.variables, Mapping) or not self.variables:
            raise InputError(
                "variables", f"must give each name its bounds, as in {{n: [0, 30]}}, not {self.variables!r}"
            )
        bounds = {variable_name("variables", name): _bounds(name, ends) for name, ends in self.variables.items()}
        if not isinstance(self.transitions, list | tuple) or not self.transitions:
            raise InputError("transitions", "must be a list such as [{rate: 0.3, change: {n: 1}}]")
        transitions = [_transition(f"transitions.{i}", one, bounds) for i, one in enumerate(self.transitions)]
        step = None if self.time_step is None else real("time_step", self.time_step, above=0)
        rates = {f"transitions.{i}.rate": one["rate"] for i, one in enumerate(transitions)}
        parameters = plain_parameters(self.parameters, bounds)
        self._set(variables=bounds, transitions=transitions, time_step=step, parameters=parameters)
        self._set(_rates=Program(rates, dict.fromkeys(bounds), parameters))

    def identity(self) -> Any:
        return ["JumpChain", self.variables, self.rates, self.changes, self.time_step]

    @property
    def rates(self) -> Program:
        """The rate of each transition in a state, whether or not it is disabled there."""
        return self._rates

    @property
    def programs(self) -> list[Program]:
        return [self.rates]

    @property
    def changes(self) -> Indices:
        """One row for each transition, and one column for each variable."""
        return np.array([[one["change"].get(name, 0) for name in self.variables] for one in self.transitions])

    @property
    def bounds(self) -> Indices:
        """The lowest values in one row, and the highest in another."""
        return np.array(list(self.variables.values())).T

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(self.variables)

    @property
    def continuous(self) -> bool:
        return self.time_step is None

    @property
    def size(self) -> int | None:
        size = math.prod(self._shape)
        return size if size <= MOST_STATES and size * len(self.transitions) <= MOST_MOVES else None

    @property
    def runs_python(self) -> bool:
        return any(callable(one["rate"]) for one in self.transitions)

    def why_no_matrix(self) -> str | None:
        limit = min(MOST_STATES, MOST_MOVES // len(self.transitions))
        return None if self.size else f"this JumpChain has more states than the {limit:,} that are enumerated"

    def compiled_step(self) -> JumpStep:
        return JumpStep(self.rates, self.changes, self.bounds, self.time_step or 0, self.fault)

    def point(self, start: Any) -> Array:
        point = super().point(start)
        for (name, (low, high)), value in zip(self.variables.items(), point, strict=True):
            whole_number(f"start.{name}", value, least=low, most=high)
        return point

    def listed(self) -> States:
        """In the order of a number whose digits are the variables."""
        return self._states

    def reachable(self, origins: Indices | None) -> FiniteChain:
        """A rate has to make sense only where the chain can come."""
        states, size = self._states, len(self._states)
        rates = np.concatenate([self.enabled_rates(points) for _, points in states.blocks()])
        faulty = self._faulty(rates)
        rates[faulty] = 0
        strides = [math.prod(self._shape[place + 1 :]) for place in range(len(self._shape))]
        shifts = np.clip(self.changes, -size, size) @ strides
        sources, kinds = np.nonzero(rates)
        weights = compact(sparse.csr_array((rates[sources, kinds], (sources, sources + shifts[kinds])), (size, size)))
        del rates, sources, kinds
        reached = np.ones(size, bool) if origins is None else np.isfinite(distances(weights, origins))
        if (state := first(faulty & reached)) is not None:
            raise self.fault(np.array([column[state] for column in states.columns.values()], float))
        if self.time_step is not None:
            staying = 1 - self.time_step * weights.sum(axis=1)
            weights = self.time_step * weights + sparse.diags_array(np.where(staying > 1e-15, staying, 0))
        return FiniteChain.of(states, weights, self.continuous).within(reached)

    def enabled_rates(self, points: Array) -> Array:
        rates, (low, high) = self.rates.tabulate(points), self.bounds
        for kind, change in enumerate(self.changes):
            for place in np.flatnonzero(change):
                moved = points[:, place] + change[place]
                rates[(moved < low[place]) | (moved > high[place]), kind] = 0
        return rates

    def fault(self, point: Array) -> InputError:
        """What is wrong with the rates in a state where something is."""
        rates, state = self.enabled_rates(point[None])[0], shown(self.names, point)
        if (kind := first(~(np.isfinite(rates) & (rates >= 0)))) is not None:
            problem = f"is {rates[kind]:g} in the state {state}; a rate must be finite and not negative"
            return InputError(f"chain.transitions.{kind}.rate", problem)
        problem = f"the rates in the state {state} add up to {rates.sum():g}, so it can be at most {1 / rates.sum():g}"
        return InputError("chain.time_step", f"is {self.time_step}, but {problem}")

    def _faulty(self, rates: Array) -> Any:
        with np.errstate(invalid="ignore"):
            totals = rates.sum(axis=1)
            return ~np.isfinite(totals) | (rates < 0).any(axis=1) | (totals * (self.time_step or 0) > 1 + ROUNDING)

    @property
    def _shape(self) -> list[int]:
        return [high - low + 1 for low, high in self.variables.values()]

    @functools.cached_property
    def _states(self) -> States:
        rows = rest = np.arange(math.prod(self._shape), dtype=np.int32)
        columns = {}
        for name, (low, high) in reversed(list(self.variables.items())):
            rest, digit = np.divmod(rest, high - low + 1)
            columns[name] = (digit.astype(np.int64) + low).astype(np.min_scalar_type(-max(-low, high) - 1))
        return States(dict(reversed(columns.items())), rows)


def _bounds(name: str, ends: Any) -> tuple[int, int]:
    key = f"variables.{name}"
    if not isinstance(ends, list | tuple) or len(ends) != 2:
        raise InputError(key, f"must be [lowest, highest], as in [0, 30], not {ends!r}")
    low, high = (whole_number(key, end, least=-_LARGEST, most=_LARGEST) for end in ends)
    if low > high:
        raise InputError(key, f"[{low}, {high}] holds no value; put the lowest first")
    return low, high


def _transition(key: str, transition: Any, bounds: Mapping[str, Any]) -> dict[str, Any]:
    if not isinstance(transition, Mapping) or not {"rate", "change"} <= set(transition) <= {"rate", "change", "name"}:
        raise InputError(key, f"must be like {{rate: 0.3, change: {{{next(iter(bounds))}: 1}}}}, not {transition!r}")
    rate, change = transition["rate"], transition["change"]
    if not isinstance(change, Mapping):
        raise InputError(f"{key}.change", f"must map variables to whole numbers, not {change!r}")
    for name in change:
        if name not in bounds:
            raise InputError(f"{key}.change.{name}", f"there is no such variable; {suggest(name, bounds)}")
    return {
        "rate": rate if isinstance(rate, str) or callable(rate) else real(f"{key}.rate", rate, least=0),
        "change": {
            name: whole_number(f"{key}.change.{name}", by, least=-_LARGEST, most=_LARGEST)
            for name, by in change.items()
        },
    }
