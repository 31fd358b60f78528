"""What every kind of chain offers, and the chain that is held as a matrix."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse, special
from scipy.sparse import csgraph

from raresim_dist.distributions import Distribution
from raresim_dist.errors import InputError, real, suggest
from raresim_dist.models.chains.elimination import MOST_WORK, QUICK_WORK, eliminate
from raresim_dist.models.chains.iteration import log_stationary
from raresim_dist.models.chains.states import Indices, Mask, States
from raresim_dist.models.ties import Atoms
from raresim_dist.streams import Array
from raresim_dist.usercode.expressions import Program
from raresim_dist.usercode.fingerprint import has_decimals


class PickledWithoutCaches:
    """What is cached is left out of a pickle: it is large, and a worker can work it out again."""

    def __getstate__(self) -> dict[str, Any]:
        cached = functools.cached_property
        return {key: value for key, value in vars(self).items() if not isinstance(getattr(type(self), key, 0), cached)}


class Chain(PickledWithoutCaches, ABC):
    """A Markov chain. Only one that has `states` can be turned into a matrix; any can be simulated."""

    @property
    @abstractmethod
    def names(self) -> tuple[str, ...]:
        """The variables and labels that expressions may use."""

    @property
    def continuous(self) -> bool:
        """Whether a state is held for an exponential time."""
        return False

    @property
    def size(self) -> int | None:
        """The number of states, if they can be listed."""
        return None

    @property
    def runs_python(self) -> bool:
        """Whether enumerating it calls a function of the user's, which only a worker may do."""
        return False

    @property
    def programs(self) -> list[Program]:
        """The formulas and functions that move it."""
        return []

    @property
    def laws(self) -> list[Distribution]:
        """Those that it draws from."""
        return []

    def listed(self) -> States:
        """Every state; only where `size` is known."""
        raise NotImplementedError

    def reachable(self, origins: Indices | None) -> "FiniteChain":
        """The part that can be reached from these places in `listed()`, or all of it."""
        raise NotImplementedError

    def why_no_matrix(self) -> str | None:
        return None

    def atoms(self, start: Any) -> dict[str, Atoms]:
        """Which values each variable takes on paths from `start`, for telling where a decimal tie can occur."""
        return dict.fromkeys(self.names, Atoms.EXACT)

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
        matrix.data /= np.repeat(totals, np.diff(matrix.indptr))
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
        decimal = {
            name: column.dtype.kind == "f" and has_decimals(column) for name, column in self.states.columns.items()
        }
        return {name: Atoms.ROUNDED if decimal.get(name) else Atoms.EXACT for name in self.names}

    def reachable(self, origins: Indices | None) -> "FiniteChain":
        return self if origins is None else self.within(np.isfinite(distances(self.matrix, origins)))

    def within(self, closed: Mask) -> "FiniteChain":
        """The chain on a set of states that it never leaves."""
        if closed.all():
            return self
        kept = np.flatnonzero(closed)
        rates = None if self.rates is None else self.rates[kept]
        return FiniteChain(self.states.take(kept), compact(self.matrix[kept][:, kept]), rates)

    def steps_to(self, goal: Mask, through: Mask) -> Array:
        """The fewest steps from each state to `goal`, stepping only from states in `through`; ∞ if there is no way."""
        return distances(rows_scaled(self.matrix, through).T.tocsr(), np.flatnonzero(goal))

    @functools.cached_property
    def closed_classes(self) -> Indices:
        """For each state the number of its closed class, counted from 0, or −1 if it is left for good in the end."""
        count, component = csgraph.connected_components(self.matrix, connection="strong")
        source = np.repeat(component, np.diff(self.matrix.indptr))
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


def rows_scaled(matrix: sparse.csr_array, factors: Array | Mask) -> sparse.csr_array:
    data = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    return compact(sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape))


def columns_scaled(matrix: sparse.csr_array, factors: Array | Mask) -> sparse.csr_array:
    data = matrix.data * factors[matrix.indices]
    return compact(sparse.csr_array((data, matrix.indices, matrix.indptr), shape=matrix.shape))


def distances(matrix: sparse.csr_array, origins: Indices) -> Array:
    """The fewest steps from any of `origins` to each state; ∞ if there is no way."""
    if not len(origins):
        return np.full(matrix.shape[0], np.inf)
    return csgraph.dijkstra(matrix, indices=origins, unweighted=True, min_only=True)
