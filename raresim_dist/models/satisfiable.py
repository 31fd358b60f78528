"""The share of truth assignments that satisfy a Boolean formula."""

import functools
import itertools
import numbers
import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from raresim_dist.errors import InputError, error_prefix
from raresim_dist.formats.dimacs import MOST_VARIABLES, read_dimacs
from raresim_dist.models.base import Settled
from raresim_dist.models.scored import Exceedance
from raresim_dist.streams import Array, Rng

Assignments: TypeAlias = NDArray[np.bool_]  # one to a row

_MOST_ENUMERATED = 24  # variables; a truth table is then 2 MB
_MOST_ENUMERATION_WORK = 2**34  # assignments × literals; a judgement of what is cheap enough to do unasked
_BLOCK = 2**18  # clauses × assignments held at once, which is 1 MB


@dataclass(frozen=True, eq=False)
class Satisfiable(Exceedance):
    """The probability that fair coins satisfy a Boolean formula in conjunctive normal form.

    The number of solutions is this probability times 2**`variables`. The score of an assignment is the number of
    clauses that it satisfies, and both splitting estimators raise that with Gibbs moves. Kroese, Taimre and Botev,
    "Handbook of Monte Carlo Methods", Example 14.1.

    When it fails
    -------------
    Moves flip one variable at a time, so they mix badly where solutions are isolated, as under parity constraints.
    That a pilot finds no solution does not prove that there is none.

    Parameters
    ----------
    formula : path or list of lists of int
        A DIMACS CNF file, or the clauses. A clause is a list of literals, of which one must hold: 3 says that variable
        3 is true, and −3 that it is false.

    Examples
    --------
    >>> Satisfiable([[1, 2], [-1, 3]]).exact()
    0.5
    """

    formula: str | os.PathLike[str] | Sequence[Sequence[int]]
    variables: int = field(init=False)
    signs: sparse.csr_array = field(init=False, repr=False)
    """+1 or −1 for each literal, with a row for each clause that can fail and a column for each variable in those."""

    _clauses: int = field(init=False, repr=False)

    space = "assignments"

    def __post_init__(self) -> None:
        with error_prefix("formula"):
            if isinstance(self.formula, str | os.PathLike):
                variables, clauses = read_dimacs(os.fspath(self.formula))
            else:
                variables, clauses = _checked(self.formula)
        self._set(formula=clauses, _clauses=len(clauses), variables=variables, signs=_signs(clauses))

    def identity(self) -> list[Any]:
        return ["Satisfiable", self.variables, self.signs.indptr, self.signs.indices, self.signs.data]

    def findings(self) -> dict[str, Any]:
        return {"variables": self.variables, "clauses": self._clauses}

    def settled(self) -> Settled | None:
        if not np.diff(self.signs.indptr).all():
            return Settled(0.0, "the formula has an empty clause")
        return None if self.level else Settled(1.0, "the formula has no clause that can fail")

    def exact(self) -> float | None:
        """By truth tables, with a bit for each assignment."""
        if settled := self.settled():
            return settled.value
        if self.dimension > _MOST_ENUMERATED or self.signs.nnz << self.dimension > _MOST_ENUMERATION_WORK:
            return None
        tables = list[int]()
        for size in (1 << known for known in range(self.dimension)):
            tables = [table | table << size for table in tables] + [((1 << size) - 1) << size]
        solutions = (1 << 2**self.dimension) - 1
        for start, end in itertools.pairwise(self.signs.indptr):
            failing = solutions
            for variable, sign in zip(self.signs.indices[start:end], self.signs.data[start:end], strict=True):
                failing &= ~tables[variable] if sign > 0 else tables[variable]
            solutions ^= failing
        return solutions.bit_count() / 2**self.dimension

    @property
    def level(self) -> float:  # type: ignore[override]
        """The score of a solution."""
        return float(self.signs.shape[0])

    @property
    def dimension(self) -> int:
        return self.signs.shape[1]

    @property
    def seconds_per_score(self) -> float:
        return 1e-9 * self.signs.nnz + 3e-9 * self.dimension

    @functools.cached_property
    def negations(self) -> NDArray[np.int32]:
        """How many literals of each clause hold when all variables are false."""
        return (self.signs < 0).sum(axis=1).astype(np.int32)

    def draw(self, rng: Rng, n: int) -> Assignments:
        return rng.random((n, self.dimension)) < 0.5

    def draw_points(self, rng: Rng, n: int) -> Assignments:
        return self.draw(rng, n)

    def scores(self, assignments: Assignments) -> Array:
        """How many clauses each row satisfies."""
        scores, rows = np.empty(len(assignments)), max(_BLOCK // self.signs.shape[0], 1)
        for start in range(0, len(assignments), rows):
            gained = self.signs @ np.ascontiguousarray(assignments[start : start + rows].T, np.int32)
            scores[start : start + rows] = np.count_nonzero(gained > -self.negations[:, None], axis=0)
        return scores


def _checked(formula: Any) -> tuple[int, list[list[int]]]:
    lists = list | tuple | np.ndarray
    if not isinstance(formula, lists) or not all(isinstance(clause, lists) for clause in formula):
        wanted = "the path of a DIMACS file, or a list of clauses such as [[1, -2], [2, 3]]"
        raise InputError("", f"must be {wanted}, not {str(formula)[:80]}")
    for place, clause in enumerate(formula, 1):
        for literal in clause:
            is_whole = isinstance(literal, numbers.Integral) and not isinstance(literal, bool)
            if not is_whole or not 0 < abs(literal) <= MOST_VARIABLES:
                wanted = f"a whole number from 1 to {MOST_VARIABLES:,} or its negative"
                raise InputError("", f"clause {place} holds {literal!r}; a literal is {wanted}")
    clauses = [[int(literal) for literal in clause] for clause in formula]
    return max((abs(literal) for clause in clauses for literal in clause), default=0), clauses


def _signs(clauses: list[list[int]]) -> sparse.csr_array:
    distinct = (set(clause) for clause in clauses)
    fallible = [sorted(clause, key=abs) for clause in distinct if not any(-literal in clause for literal in clause)]
    literals = np.fromiter(itertools.chain.from_iterable(fallible), np.int64)
    used, columns = np.unique(np.abs(literals), return_inverse=True)
    starts = np.cumsum([0, *map(len, fallible)])
    return sparse.csr_array((np.sign(literals).astype(np.int32), columns, starts), (len(fallible), used.size))
