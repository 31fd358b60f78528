"""Mean numbers of visits by Gauss-Seidel sweeps, for chains in which elimination would fill in too much.

The visits are a sum of non-negative terms, each a fixed non-negative matrix times the one before. So if a sweep
multiplies every component by between ρ₁ and ρ₂ < 1, all later sweeps do, and the rest of the sum lies between
ρ₁/(1 − ρ₁) and ρ₂/(1 − ρ₂) times the last term. That bounds the error of every component in relative terms. It
converges soon if paths are short, so they are cut wherever they come back to one chosen state.
"""

import math
from typing import Any

import numpy as np
from scipy import sparse

from raresim_dist import meter
from raresim_dist.jit import kernel
from raresim_dist.models.chains.elimination import MOST_WORK, Rows
from raresim_dist.models.chains.slices import slices
from raresim_dist.streams import Array

_TOLERANCE = 1e-11  # relative, so that an exact answer has ten digits
_KEPT = (
    0.05  # of a term in the next, so that no period can stop the ratios from settling; a judgement, as more is slower
)
_NEGLIGIBLE = 1e-290  # a term below it is too near underflow for its ratio to mean anything
_FEWEST_SWEEPS = 200  # a judgement: it is not worth beginning with fewer


@kernel
def _sweep(into: Rows, middles: Array, leaving: Array, first: Array, run: Any, term: Array, total: Array) -> int:
    """Row i of `into` has the steps from earlier states before middles[i]. Returns the sweeps taken in all, or −1."""
    (indptr, indices, data), fresh = into, np.empty(total.size)
    for sweep in range(run[0], run[1]):
        least, most, largest = math.inf, 0.0, 0.0
        for i in range(total.size):
            inflow = first[i] if sweep == 0 else 0.0
            for at in range(np.uint32(indptr[i]), np.uint32(middles[i])):
                inflow += data[at] * fresh[np.uint32(indices[at])]
            for at in range(np.uint32(middles[i]), np.uint32(indptr[i + 1])):
                inflow += data[at] * term[np.uint32(indices[at])]
            fresh[i] = inflow / leaving[i] if inflow > 1e-307 else 0.0
            new = (1 - _KEPT) * fresh[i] + _KEPT * term[i]
            if new > _NEGLIGIBLE:
                least, most = min(least, new / term[i]), max(most, new / term[i])
                largest = max(largest, new / (total[i] + new))
            term[i] = new if new > 1e-307 else 0.0
            total[i] += new
        if most < 1 and largest * ((most + 1e-15) / (1 - most) - min(least, most) / (1 - least)) < _TOLERANCE:
            for i in range(total.size):
                total[i] += term[i] * most / (1 - most)
            return sweep + 1
    return -1


def visits(moves: sparse.csr_array, leaks: Array, law: Array, home: int) -> tuple[Array, float] | None:
    """The mean steps from each state until a path from `law` leaks out or steps to `home`, and the work.

    As in elimination, the diagonal is what the rest of a row leaves. None if the sweeps do not converge in time.
    """
    most_sweeps = MOST_WORK // (moves.nnz + 3 * len(law))
    if most_sweeps < _FEWEST_SWEEPS:
        return None
    entries = moves.tocoo()
    away = entries.row != entries.col
    leaving = leaks + np.bincount(entries.row[away], entries.data[away], len(law))
    leaving[home] += moves[home, home]
    kept = away & (entries.col != home)
    rows, columns = entries.col[kept], entries.row[kept]
    into = sparse.csr_array((entries.data[kept], (rows, columns)), shape=moves.shape)
    into.sort_indices()
    middles = into.indptr[:-1] + np.bincount(rows[columns < rows], minlength=len(law))
    parts = into.indptr.astype(np.int32), into.indices.astype(np.int32), into.data
    term, total = np.zeros(len(law)), np.zeros(len(law))
    for run in slices(most_sweeps, moves.nnz + 3 * len(law), price=0):
        if (sweeps := _sweep(parts, middles, leaving, law, (run.start, run.stop), term, total)) > 0:
            return total, sweeps * moves.nnz
    return None


def mean_total(moves: sparse.csr_array, leaks: Array, law: Array, gains: Array) -> float | None:
    """The mean sum of `gains` until a leak. From home it is the gain of a cycle over the chance that one leaks."""
    home = int(law.argmax())
    cycle = visits(moves, leaks, _all_at(home, len(law)), home)
    if cycle is None or not cycle[0] @ leaks > _NEGLIGIBLE * 1e20:
        return None
    from_home = float(cycle[0] @ gains / (cycle[0] @ leaks))
    if np.count_nonzero(law) == 1:
        return from_home
    before = visits(moves, leaks, law, home)
    return before and float(before[0] @ (gains + from_home * (moves @ _all_at(home, len(law)))))


def log_stationary(matrix: sparse.csr_array) -> tuple[Array, float] | None:
    """Of an irreducible chain, up to a constant: the visits in a cycle from a state that is visited often."""
    size, steps = matrix.shape[0], min(1000, MOST_WORK // 10 // matrix.nnz)
    law, into = np.ones(size), matrix.T.tocsr()
    for _ in range(steps):
        meter.check()
        law = (law + into @ law) / 2
    home = int(law.argmax())
    cycle = visits(matrix, np.zeros(size), _all_at(home, size), home)
    if cycle is None or cycle[0].min() < _NEGLIGIBLE * 1e20:
        return None
    return np.log(cycle[0]), cycle[1] + steps * matrix.nnz


def _all_at(state: int, size: int) -> Array:
    return (np.arange(size) == state).astype(float)
