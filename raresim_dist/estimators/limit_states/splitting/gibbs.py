"""The Gibbs move for a Boolean formula, whose score is the number of clauses that an assignment satisfies.

Each variable in turn is drawn afresh, given the others and that the score stays at the level: on a fair coin it
flips, unless that would lose too many clauses. Kroese, Taimre and Botev, "Handbook of Monte Carlo Methods",
Example 14.1.
"""

import numpy as np
from numpy.typing import NDArray

from raresim_dist.estimators.limit_states.splitting.particles import Move, Particles, Tuning
from raresim_dist.jit import kernel
from raresim_dist.models.satisfiable import Assignments, Satisfiable
from raresim_dist.streams import Array, Rng
from raresim_dist.streams.lanes import State, fill_uniform

Integers = NDArray[np.int32]

_SIDE_BY_SIDE = 64  # particles; a judgement: enough to vectorise, and few enough for the cache
_MOST_COUNTERS = 2**24  # clauses × particles, which is 64 MB


class Gibbs(Move):
    """One sweep over all variables counts as one unit of work, since it costs about as much as one score."""

    space = "assignments"
    model: Satisfiable

    def __init__(self, model: Satisfiable, rng: Rng) -> None:
        super().__init__(model, rng)
        by_variable = model.signs.tocsc()
        self._literals = by_variable.indptr.astype(np.int32), by_variable.indices.astype(np.int32), by_variable.data

    def step(self, particles: Particles, level: float, tuning: Tuning) -> None:
        rows = min(_SIDE_BY_SIDE, _MOST_COUNTERS // len(self.model.negations) or 1)
        for start in range(0, len(particles), rows):
            points, scores = particles.points[start : start + rows], particles.scores[start : start + rows]
            self.count(len(points))
            _sweep(self.rng.state, *self._literals, self.model.negations, level, points, scores)


@kernel
def _sweep(
    state: State,
    starts: Integers,
    clauses: Integers,
    signs: Integers,
    negations: Integers,
    level: float,
    points: Assignments,
    scores: Array,
) -> None:
    """The particles go side by side, with no branch. holding[c, i] counts the true literals of clause c in row i."""
    n, variables = points.shape
    holding, change, gain = np.empty((negations.size, n), np.int32), np.empty(n, np.int32), np.empty(n, np.int32)
    coins = np.empty(n)
    for clause in range(negations.size):
        for i in range(n):
            holding[clause, i] = negations[clause]
    for variable in range(variables):
        for i in range(n):
            change[i] = points[i, variable]
        _recount(holding, clauses, signs, starts[variable], starts[variable + 1], change)
    for variable in range(variables):
        for i in range(n):
            change[i], gain[i] = 1 - 2 * points[i, variable], 0
        for literal in range(starts[variable], starts[variable + 1]):
            clause, sign = clauses[literal], signs[literal]
            for i in range(n):
                count = holding[clause, i]
                gain[i] += np.int32(count == 0) - np.int32(count == np.int32(-sign * change[i]))
        fill_uniform(state, coins)
        for i in range(n):
            flips = (coins[i] < 0.5) & (scores[i] + gain[i] >= level)
            points[i, variable] ^= flips
            scores[i] += flips * gain[i]
            change[i] *= flips
        _recount(holding, clauses, signs, starts[variable], starts[variable + 1], change)


@kernel
def _recount(holding: Integers, clauses: Integers, signs: Integers, first: int, end: int, change: Integers) -> None:
    for literal in range(first, end):
        clause, sign = clauses[literal], signs[literal]
        for i in range(change.size):
            holding[clause, i] += sign * change[i]
