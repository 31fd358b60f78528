"""What every kind of chain offers, and the chain that is held as a matrix."""

import functools
import itertools
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import sparse, special
from scipy.sparse import csgraph

from raresim_dist.distributions import Distribution
from raresim_dist.errors import InputError, real, suggest
from raresim_dist.models.base import Model
from raresim_dist.models.chains.compiled import CompiledStep, CompiledTransitions
from raresim_dist.models.chains.elimination import MOST_WORK, QUICK_WORK, eliminate
from raresim_dist.models.chains.enumeration import ROW_ROUNDING, Enumeration
from raresim_dist.models.chains.iteration import log_stationary
from raresim_dist.models.chains.states import Indices, Mask, States, first, shown, variable_name
from raresim_dist.models.ties import Atoms
from raresim_dist.streams import Array
from raresim_dist.usercode.compiling import Call
from raresim_dist.usercode.expressions import Parameters, Program, checked_parameters

MOST_STATES = 2_500_000  # of a chain that is enumerated; a judgement, since each worker holds the matrix
MOST_MOVES = 15_000_000  # its transitions; likewise


class PickledWithoutCaches:
    """What is cached is left out of a pickle: it is large, and a worker can work it out again."""

    def __getstate__(self) -> dict[str, Any]:
        cached = functools.cached_property
        return {key: value for key, value in vars(self).items() if not isinstance(getattr(type(self), key, 0), cached)}


class Chain(PickledWithoutCaches):
    """A Markov chain. Subclass it for a system of your own, and ask any question about it.

    Give it `names`, the variables of a state, and one or both of these offers:

    - `next_states`, one step of a batch of states; in continuous time also `holding_rates`. That brings `crude`,
      splitting and `repeated_rejection`.
    - `all_states` and `transitions_from`. That brings every estimator for chains, and exact answers.

    If it has a mapping `parameters`, the question's expressions may use them. A cell's key covers the class's code
    and the object's attributes, so it must not change as it runs. The fields of a dataclass can be swept.

    A large chain may offer `size`, `listed` and `reachable` in place of the second, and `compiled_step` in place of
    the first. Paths are drawn from the matrix wherever there is one.

    Examples
    --------
    >>> from raresim_dist import estimate
    >>> from raresim_dist.models import Reach
    >>> class Gambler(Chain):
    ...     names = ("coins",)
    ...     def next_states(self, states, rng):
    ...         return states + rng.choice([-1, 1], states.shape)
    >>> ruin = Reach(Gambler(), start=1, target="coins == 5", avoid="coins == 0")
    >>> round(estimate(ruin, "crude", samples=4000).estimate, 1)
    0.2
    """

    can_branch: ClassVar[bool] = True
    """Whether a path can be continued from a copy of its state, and not only run from its own beginning."""
    is_simulator: ClassVar[bool] = False
    """Whether it begins and ends its paths by itself, and keeps its own time."""

    if TYPE_CHECKING:  # at run time a subclass may give it in any way, as a field too

        @property
        def names(self) -> tuple[str, ...]:
            """The variables and labels that expressions may use."""

    def next_states(self, states: Array, rng: np.random.Generator) -> ArrayLike:
        """One step from each of `states`, independently, with all randomness from `rng`.

        There is a row for each state and a column for each of `names`; the array may be changed and returned. In
        continuous time a step is a jump.
        """
        raise NotImplementedError

    def holding_rates(self, states: Array) -> ArrayLike:
        """The rate of leaving each of `states`, or 0 for one that is never left. With it, time is continuous."""
        raise NotImplementedError

    def all_states(self) -> Iterable[float | Sequence[float]]:
        """Every state, as a tuple with a value for each of `names`, or as a number if there is one name."""
        raise NotImplementedError

    def transitions_from(self, state: Any) -> Mapping[Any, float] | Iterable[tuple[Any, float]]:
        """For one of `all_states`, each next state with its probability, or with its rate if time is `continuous`."""
        raise NotImplementedError

    def compiled_step(self) -> CompiledStep | None:
        """A faster way to step than `next_states`, if there is one."""
        return None

    def compiled_transitions(self) -> CompiledTransitions | None:
        """All the transitions out of a state, in compiled code, if it can tell them."""
        return None

    def restated(self, question: Model) -> Model:
        """What estimators are given for a question about it: the question, unless its states cannot be stepped."""
        return question

    def influences(self) -> Mapping[str, Collection[str]]:
        """For each variable, those on which it depends whether, how soon and by how much it changes."""
        return dict.fromkeys(self.names, self.names)

    @property
    def tells_transitions(self) -> bool:
        return self._offers("compiled_transitions")

    @property
    def continuous(self) -> bool:
        """Whether a state is held for an exponential time."""
        return self._offers("holding_rates")

    @property
    def size(self) -> int | None:
        """The number of states, if they can be listed."""
        return len(self._enumeration.states) if self._enumeration else None

    @property
    def runs_python(self) -> bool:
        """Whether enumerating it calls a function of the user's, which only a worker may do."""
        return self._offers("transitions_from")

    @property
    def programs(self) -> list[Program]:
        """The formulas and functions that move it."""
        return []

    @property
    def noise_laws(self) -> dict[str, Sequence[Distribution]]:
        """Those that it draws from, by the name of the noise."""
        return {}

    @property
    def laws(self) -> list[Distribution]:
        return [law for laws in self.noise_laws.values() for law in laws]

    def listed(self) -> States:
        """Every state; only where `size` is known."""
        assert self._enumeration
        return self._enumeration.states

    def reachable(self, origins: Indices | None) -> "FiniteChain":
        """The part that can be reached from these places in `listed()`, or all of it."""
        assert self._enumeration
        chain = FiniteChain.of(
            *self._enumeration.explore(self.transitions_from, origins, self.continuous), self.continuous
        )
        if chain.rates is not None and self._offers("holding_rates"):
            rates = np.concatenate([holding_rates_of(self, points) for _, points in chain.states.blocks()])
            if (state := first(~np.isclose(rates, chain.rates, rtol=ROW_ROUNDING, atol=0))) is not None:
                found = f"is {rates[state]:g} in the state {chain.states.shown(state)}"
                cure = "transitions_from must give rates, with that sum"
                raise InputError("chain.holding_rates", f"{found}, but its row sums to {chain.rates[state]:g}; {cure}")
        return chain

    def why_no_matrix(self) -> str | None:
        if self.size:
            return None
        if self._offers("all_states"):
            return f"this {type(self).__name__} has more states than the {MOST_STATES:,} that are enumerated"
        return f"{type(self).__name__} has no methods all_states and transitions_from"

    def step_warnings(self) -> list[str]:
        """What every result must say about `next_states`."""
        return Call(self.next_states, "step").warnings() if self._offers("next_states") and not self.size else []

    def atoms(self, start: Any) -> dict[str, Atoms]:
        """Which values each variable takes on paths from `start`, for telling where a decimal tie can occur."""
        if self._enumeration:
            return self._enumeration.states.atoms()
        return dict.fromkeys(self.names, Atoms.EXACT if self._offers("reachable") else Atoms.ROUNDED)

    def check_offers(self) -> None:
        """Raise an error that names what a subclass lacks."""
        title, names = type(self).__name__, getattr(self, "names", None)
        if not isinstance(names, tuple | list) or not names or len(set(map(str, names))) < len(names):
            found = "is missing" if names is None else f"is {names!r}"
            raise InputError("chain.names", f"{found}; {title} must name each variable once, as in names = ('x',)")
        for pair in (("all_states", "transitions_from"), ("listed", "reachable")):
            for offered, missing in itertools.permutations(pair):
                if self._offers(offered) and not self._offers(missing):
                    raise InputError(
                        f"chain.{missing}", f"is missing; {title} has {offered}, which is of no use without it"
                    )
        if self._offers("reachable") and self.size:
            return
        for name in names:
            variable_name("chain.names", name)
        if self.size != (len(self._enumeration.states) if self._enumeration else None):
            cure = "a chain's size is its number of states, and follows from all_states; use another name"
            raise InputError("chain.size", f"is {self.size!r} in {title}, but {cure}")
        if self.size or self._offers("compiled_step"):
            return
        if not self._offers("next_states"):
            cure = "give it next_states(self, states, rng), or all_states(self) and transitions_from(self, state)"
            raise InputError("chain.next_states", f"is missing, and {self.why_no_matrix()}; {cure}")
        if self.continuous and not self._offers("holding_rates"):
            raise InputError(
                "chain.holding_rates", f"is missing; {title} is continuous, so give it holding_rates(self, states)"
            )

    def check_start(self, start: Mapping[str, Any]) -> None:
        """Of a start that gives every variable a value, on a chain whose states are listed."""
        self.point(start)

    def point(self, start: Any) -> Array:
        """One state as the values of all variables, for a chain that is only simulated."""
        if len(self.names) == 1 and isinstance(start, int | float):
            start = {self.names[0]: start}
        if not isinstance(start, Mapping):
            example = ", ".join(f"{name}: 0" for name in self.names)
            raise InputError("start", f"must give each variable a value, as in {{{example}}}, not {start!r}")
        for name in (*start, *self.names):
            if name not in self.names:
                raise InputError(f"start.{name}", f"there is no such variable; {suggest(name, self.names)}")
            if name not in start:
                raise InputError(f"start.{name}", "is missing; give each variable a value")
        return np.array([real(f"start.{name}", start[name]) for name in self.names])

    def _offers(self, method: str) -> bool:
        return getattr(type(self), method) is not getattr(Chain, method)

    def _set(self, **values: Any) -> None:
        """Store checked arguments on a frozen dataclass."""
        for name, value in values.items():
            object.__setattr__(self, name, value)

    @functools.cached_property
    def _enumeration(self) -> Enumeration | None:
        if not self._offers("all_states"):
            return None
        states = list(itertools.islice(self.all_states(), MOST_STATES + 1))
        return Enumeration(self.names, states) if len(states) <= MOST_STATES else None


def parameters_of(chain: Chain) -> Parameters:
    """Its named constants. A subclass need not have any."""
    parameters = getattr(chain, "parameters", None)
    return parameters if isinstance(parameters, Mapping) else {}


def plain_parameters(parameters: Parameters | None, variables: Iterable[str]) -> Parameters | None:
    """Checked, as numbers and lists in the order of their names; None if there are none."""
    checked = checked_parameters(parameters, set(variables))
    return {name: np.asarray(checked[name]).tolist() for name in sorted(checked)} or None


def holding_rates_of(chain: Chain, states: Array) -> Array:
    """`chain.holding_rates`, checked. One number will do for all states."""
    rates = np.asarray(chain.holding_rates(states.copy()), float)
    if rates.shape not in ((), (len(states),), (len(states), 1)):
        problem = f"returned the shape {rates.shape} for {len(states)} states; it must return a number for each"
        raise InputError("chain.holding_rates", problem)
    rates = rates.reshape(-1) if rates.ndim else np.full(len(states), rates)
    if (row := first(~((rates >= 0) & (rates < np.inf)))) is not None:
        found = f"is {rates[row]:g} in the state {shown(chain.names, states[row])}"
        raise InputError("chain.holding_rates", f"{found}; a rate must be finite and not negative")
    return rates


@dataclass(frozen=True, eq=False)
class FiniteChain(Chain):
    """`matrix` holds the probabilities of one step; every row sums to 1, and no zero is stored.

    In continuous time a step is a jump, and `rates` are those of leaving each state. A state that is never left
    has the rate 0, and steps to itself.
    """

    states: States
    matrix: sparse.csr_array
    rates: Array | None = None

    @classmethod
    def of(cls, states: States, weights: sparse.csr_array, continuous: bool) -> "FiniteChain":
        """From non-negative rates, or from probabilities whose rows sum to 1 up to rounding."""
        matrix = sparse.csr_array(weights, dtype=float, copy=True)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        totals = matrix.sum(axis=1)
        matrix.data /= from_rows(matrix, totals)
        if not totals.all():
            matrix = sparse.csr_array(matrix + sparse.diags_array((totals == 0).astype(float)))
        return cls(states, compact(matrix), totals if continuous else None)

    def __repr__(self) -> str:
        return f"chain of {self.size:,} states in {'continuous' if self.continuous else 'discrete'} time"

    def identity(self) -> Any:
        matrix = self.matrix
        return [matrix.indptr, matrix.indices, matrix.data, self.rates, self.states]

    @property
    def names(self) -> tuple[str, ...]:
        return self.states.names

    @property
    def continuous(self) -> bool:
        return self.rates is not None

    @property
    def size(self) -> int:
        return len(self.states)

    @property
    def holding(self) -> Array:
        """The mean time spent in each state at a visit: 1 in discrete time."""
        with np.errstate(divide="ignore"):
            return np.ones(self.size) if self.rates is None else 1 / self.rates

    def listed(self) -> States:
        return self.states

    def atoms(self, start: Any) -> dict[str, Atoms]:
        return self.states.atoms()

    def check_start(self, start: Mapping[str, Any]) -> None:
        """Labels may be among its names, and they take truth values."""

    def reachable(self, origins: Indices | None) -> "FiniteChain":
        return self if origins is None else self.within(np.isfinite(distances(self.matrix, origins)))

    def within(self, closed: Mask) -> "FiniteChain":
        """The chain on a set of states that it never leaves."""
        if closed.all():
            return self
        return self._taken(np.flatnonzero(closed))

    def breadth_first(self) -> "FiniteChain":
        """What state 0 leads to, numbered by the steps from it. Sweeps converge soonest in that order."""
        return self._taken(csgraph.breadth_first_order(self.matrix, 0, return_predecessors=False))

    def _taken(self, kept: Indices) -> "FiniteChain":
        rates = None if self.rates is None else self.rates[kept]
        return FiniteChain(self.states.take(kept), compact(self.matrix[kept][:, kept]), rates)

    def steps_to(self, goal: Mask, through: Mask) -> Array:
        """The fewest steps from each state to `goal`, stepping only from states in `through`; ∞ if there is no way."""
        return distances(rows_scaled(self.matrix, through).T.tocsr(), np.flatnonzero(goal))

    @functools.cached_property
    def closed_classes(self) -> Indices:
        """For each state the number of its closed class, counted from 0, or −1 if it is left for good in the end."""
        count, component = csgraph.connected_components(self.matrix, connection="strong")
        source = from_rows(self.matrix, component)
        closed = np.ones(count, bool)
        closed[source[source != component[self.matrix.indices]]] = False
        return np.where(closed, np.cumsum(closed) - 1, -1)[component]

    @functools.cached_property
    def stationary(self) -> "Stationary | None":
        """None if the chain has several closed classes, or is too large to solve."""
        if self.closed_classes.max() > 0:
            return None
        recurrent = self.closed_classes == 0
        core = self.within(recurrent)
        solved = _eliminated(core.matrix, QUICK_WORK) or log_stationary(core.matrix) or _eliminated(core.matrix)
        if solved is None:
            return None
        by_step, by_time = np.full((2, self.size), -np.inf)
        by_step[recurrent] = by_time[recurrent] = solved[0]
        if core.size > 1:
            by_time[recurrent] += np.log(core.holding)
        return Stationary(by_step - special.logsumexp(by_step), by_time - special.logsumexp(by_time), solved[1])


@dataclass(frozen=True)
class Stationary:
    """Logarithms of the long-run share of steps, and of time, in each state; accurate down to 1e-300 at least."""

    log_steps: Array
    log_time: Array
    work: float  # multiplications that solving took


def _eliminated(matrix: sparse.csr_array, most_work: float = MOST_WORK) -> tuple[Array, float] | None:
    factors = eliminate(matrix, np.zeros(matrix.shape[0]), closed=True, most_work=most_work)
    return (factors.log_stationary(), factors.work) if factors else None


def compact(matrix: Any) -> sparse.csr_array:
    """One form for every matrix, so that each kernel compiles once: sorted 32-bit indices, and no stored zero."""
    matrix = sparse.csr_array(matrix)
    parts = matrix.data.astype(float), matrix.indices.astype(np.int32), matrix.indptr.astype(np.int32)
    matrix = sparse.csr_array(parts, shape=matrix.shape)
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def with_entries(matrix: sparse.csr_array, entries: Array) -> sparse.csr_array:
    """A matrix with other numbers in the same places."""
    return sparse.csr_array((entries, matrix.indices, matrix.indptr), shape=matrix.shape)


def from_rows(matrix: sparse.csr_array, values: NDArray[Any]) -> NDArray[Any]:
    """For each entry, the value of the state that it leaves. That of the state it enters is values[matrix.indices]."""
    return np.repeat(values, np.diff(matrix.indptr))


def rows_scaled(matrix: sparse.csr_array, factors: Array | Mask) -> sparse.csr_array:
    return compact(with_entries(matrix, matrix.data * from_rows(matrix, factors)))


def columns_scaled(matrix: sparse.csr_array, factors: Array | Mask) -> sparse.csr_array:
    return compact(with_entries(matrix, matrix.data * factors[matrix.indices]))


def distances(matrix: sparse.csr_array, origins: Indices) -> Array:
    """The fewest steps from any of `origins` to each state; ∞ if there is no way."""
    if not len(origins):
        return np.full(matrix.shape[0], np.inf)
    return csgraph.dijkstra(matrix, indices=origins, unweighted=True, min_only=True)
