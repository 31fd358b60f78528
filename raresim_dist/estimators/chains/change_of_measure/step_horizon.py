"""A horizon in steps, with a guide for each number k of steps that are left: h(k) = P h(k − 1).

If the table of all of them fits, every path has the same weight. For `Survive` it need not fit: as k grows, h(k)
tends to the Perron vector, up to a factor, so the last two rows serve in turn for all greater k.
"""

import functools
import math
from typing import Any

import numpy as np

from raresim_dist.estimators.chains.change_of_measure.guides import TINY, UNIT
from raresim_dist.estimators.chains.change_of_measure.samplers import PathWeights, in_slices
from raresim_dist.jit import kernel
from raresim_dist.models.chains.absorption import Passage
from raresim_dist.models.chains.question import GOING, HIT
from raresim_dist.models.chains.slices import slices
from raresim_dist.streams import Array, Rng
from raresim_dist.streams.lanes import State, fine_uniform

SECONDS_PER_MOVE = 4e-8  # nominal
_MOST_ENTRIES = 2**24  # of the table: 128 MB


@kernel
def _fill(rows: tuple[Any, Any, Any], going: Any, table: Array, log_scales: Array) -> None:
    """Each row from the one before, scaled so that its greatest entry is `UNIT`."""
    indptr, indices, data = rows
    for k in range(1, len(table)):
        top = TINY
        for x in range(going.size):
            total = 0.0 if going[x] else table[k - 1, x]
            for at in range(indptr[x], indptr[x + 1] if going[x] else 0):
                total += data[at] * table[k - 1, indices[at]]
            table[k, x], top = total, max(top, total)
        factor = UNIT / max(top, 1.0)
        for x in range(going.size):
            table[k, x] *= factor
        log_scales[k] = log_scales[k - 1] - math.log(factor)


@kernel
def _run(state: State, rows: Any, going: Any, table: Array, steps: int, paths: Any, begin: int, pause: int) -> Any:
    """Adds each path's log weight to `logs`. For `in_slices`."""
    (indptr, indices, data), (starts, logs), last, work = rows, paths, len(table) - 1, 0
    for i in range(begin, starts.size):
        if work >= pause:
            return i, work
        x = starts[i]
        for left in range(steps - 1, -1, -1):
            k = left if left <= last else last - (left - last) % 2
            total, work = 0.0, work + 1
            for at in range(indptr[x], indptr[x + 1]):
                total += data[at] * table[k, indices[at]]
            rest, y = total * fine_uniform(state), x
            for at in range(indptr[x], indptr[x + 1]):
                share = data[at] * table[k, indices[at]]
                if share > 0 and rest >= 0:
                    rest, y = rest - share, np.int64(indices[at])
            logs[i] += math.log(total / table[k, y]) if total > 0 else -math.inf
            x = y
            if total == 0 or not going[x]:
                break
    return starts.size, work


def table_rows(model: Passage, most_work: float) -> int:
    """One for each step of the horizon, or as many as fit."""
    fitting = min(_MOST_ENTRIES // model.finite.size, int(most_work // model.finite.matrix.nnz))
    return min(model.path_rule.steps or 0, max(fitting, 2))


class StepHorizonSampler:
    """Its table takes `count` passes over the matrix. The meter counts those only if the caller `spend`s them."""

    def __init__(self, model: Passage, count: int) -> None:
        matrix, rule, self._going = model.finite.matrix, model.path_rule, model.outcomes == GOING
        table, log_scales = np.empty((count + 1, matrix.shape[0])), np.zeros(count + 1)
        table[0] = UNIT * (np.where(self._going, rule.at_horizon, model.outcomes) == HIT)
        self._rows, self._table, self._steps = (matrix.indptr, matrix.indices, matrix.data), table[:-1], rule.steps or 0
        for run in slices(count, matrix.nnz, price=0):
            _fill(self._rows, self._going, table[run.start : run.stop + 1], log_scales[run.start : run.stop + 1])

        # The start is drawn under the guide too. Every two steps beyond the table multiply a weight by h(k + 2)/h(k).
        laps, odd = divmod(self._steps - count, 2)
        first, self._starts = count - 1 - odd, model.starts.states.astype(np.int64)
        self._shares = np.maximum(model.starts.weights * (matrix[self._starts] @ table[first]), TINY)
        self._start_logs = np.log(model.starts.weights) + math.log(self._shares.sum()) - np.log(self._shares)
        log_growth = 0.0
        if count < self._steps:
            alive = table[-3] > 0
            log_growth = (
                math.log(np.max(table[-1, alive] / table[-3, alive], initial=TINY)) + log_scales[-1] - log_scales[-3]
            )
        log_first = math.log(self._shares.sum()) - math.log(UNIT) + log_scales[first]
        self.log_ceiling: float | None = log_first + (laps + odd) * log_growth
        self.residual = 0.0 if count == self._steps else math.inf

    def draw(self, rng: Rng, n: int, limit: int) -> PathWeights:
        """The horizon limits the paths already."""
        chosen = rng.numpy.choice(len(self._starts), n, p=self._shares / self._shares.sum())
        paths = self._starts[chosen], self._start_logs[chosen]
        run = functools.partial(_run, rng.state, self._rows, self._going, self._table, self._steps, paths)
        return PathWeights(paths[1], in_slices(run, n, SECONDS_PER_MOVE))
