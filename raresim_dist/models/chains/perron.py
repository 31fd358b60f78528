"""The Perron root and vector of a sparse matrix, by Noda's inverse iteration on factors that never subtract.

For any positive v the root lies between the least and the greatest of (Av)/v. Solving (greatest − A) w = v gives a
better vector, and the two bounds close quadratically. The matrix is rescaled by each new vector, so that the vector
may span any range, and its smallest components are as accurate as its largest.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from raresim_dist import meter
from raresim_dist.models.chains.chain import from_rows, with_entries
from raresim_dist.models.chains.elimination import MOST_WORK, eliminate
from raresim_dist.streams import Array

_TOLERANCE = 1e-12  # relative, between the two bounds; a judgement, some thousands of roundings
_WORK_OF_A_CALL = 10**5  # nominal: what the Python around one elimination costs, in multiplications
_WORK_OF_AN_ENTRY = 200  # a judgement of the least that finding a root costs, in multiplications


@dataclass(frozen=True)
class Perron:
    root: float
    log_vector: Array
    scaled: sparse.csr_array
    """The matrix with the entries A(x, y) v(y) / v(x), whose rows all sum to the root."""
    work: float


def perron(matrix: sparse.csr_array, guess: Array | None = None, most_work: float = MOST_WORK) -> Perron | None:
    """For an irreducible matrix with no negative entry off its diagonal; None if it takes more than `most_work`.

    `guess` is the logarithm of a vector to begin with. The meter counts the work.
    """
    size = matrix.shape[0]
    logs, rows = np.zeros(size) if guess is None else guess, from_rows(matrix, np.arange(size))
    order, work, calls = None, 0.0, 0
    while (left := most_work - work - calls * _WORK_OF_A_CALL) > 0:
        data = matrix.data * np.exp(logs[matrix.indices] - logs[rows])
        scaled = with_entries(matrix, data)
        sums, scale = np.bincount(rows, data, size), np.bincount(rows, np.abs(data), size).max()
        if np.ptp(sums) <= _TOLERANCE * scale * max(1, np.ptp(logs) / 100):
            return Perron(float(sums.max() + sums.min()) / 2, logs, scaled, work)
        factors = eliminate(scaled, sums.max() - sums + 1e-15 * scale, most_work=left, order=order, price=1)
        if factors is None:
            break
        meter.spend(matrix.nnz)
        logs = logs + np.log(factors.solve(np.full(size, scale)))
        logs, order, work, calls = logs - logs.max(), factors.order, work + factors.work + matrix.nnz, calls + 1
    return None


def spectral_radius(matrix: sparse.csr_array, most_work: float) -> tuple[float | None, float]:
    """The largest Perron root among the classes of a non-negative matrix, or None past `most_work`; and the work."""
    if matrix.nnz == 0:
        return 0.0, 0.0
    if _WORK_OF_AN_ENTRY * matrix.nnz > most_work:
        return None, 0.0
    count, classes = csgraph.connected_components(matrix, connection="strong")
    rows = from_rows(matrix, np.arange(len(classes)))
    ceilings = np.zeros(count)  # no root exceeds the largest row sum within its class
    np.maximum.at(
        ceilings, classes, np.bincount(rows, matrix.data * (classes[rows] == classes[matrix.indices]), len(classes))
    )
    radius, work = float(matrix.diagonal().max()), 0.0
    for tried, number in enumerate(np.argsort(-ceilings)):
        if ceilings[number] <= radius * (1 + _TOLERANCE):
            break
        members = np.flatnonzero(classes == number)
        found = perron(matrix[members][:, members], None, most_work - work - tried * 10 * _WORK_OF_A_CALL)
        if found is None:
            return None, most_work
        radius, work = max(radius, found.root), work + found.work
    return radius, work
