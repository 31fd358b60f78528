"""Paths to the target of a chain with a matrix, by Doob's transform with the importance that splitting would follow.

A step from x to y has a chance in proportion to P(x, y) h(y). A stay in continuous time ends sooner by the discount
of the horizon. With the true h and no horizon, these are the paths of the chain given that it reaches the target.
"""

import functools

import numpy as np

from raresim_dist import meter
from raresim_dist.estimators.base import Hits
from raresim_dist.estimators.chains.alias import StartSampler
from raresim_dist.estimators.chains.genealogy import nominal_paths
from raresim_dist.estimators.paths.importance import derive
from raresim_dist.models.chains import Reach
from raresim_dist.models.chains.chain import from_rows
from raresim_dist.models.chains.question import GOING, HIT
from raresim_dist.statistics.hits import as_paths
from raresim_dist.streams import Rng

_MOST_STEPS = 10**5  # of a path, which is then given up; a judgement of what can be kept


class ConditionedPaths:
    def __init__(self, model: Reach) -> None:
        importance, matrix = derive(model), model.finite.matrix
        self._model, self._discount = model, -importance.drift
        logs = np.where(model.outcomes == HIT, 0.0, np.where(model.outcomes == GOING, importance.scores, -np.inf))
        logs = np.log(matrix.data) + logs[matrix.indices]
        totals = np.logaddexp.reduceat(logs, matrix.indptr[:-1])
        with np.errstate(invalid="ignore"):  # from a state with no way to the target, a path goes on as it is
            chances = np.where(
                np.isfinite(from_rows(matrix, totals)), np.exp(logs - from_rows(matrix, totals)), matrix.data
            )
        with np.errstate(divide="ignore"):
            self._log_ratios, self._cumulative = np.log(matrix.data) - np.log(chances), np.cumsum(chances)

    def hits(self, rng: Rng, n: int) -> Hits:
        model, rule = self._model, self._model.path_rule
        matrix, rates = model.finite.matrix, model.finite.rates if rule.time is not None else None
        going, states = np.arange(n), StartSampler(model.starts)(rng, n).astype(int)
        logs, clocks, is_hit = np.zeros(n), np.zeros(n), np.zeros(n, bool)
        visits = [np.column_stack([going, clocks, states])]
        while len(going) and len(visits) <= _MOST_STEPS:
            meter.spent(len(going))
            stays = np.ones(len(going))
            if rates is not None:
                stays = rng.standard_exponential(len(going)) / (rates[states] + self._discount)
                logs[going] += self._discount * stays - np.log1p(self._discount / rates[states])
            first, last = matrix.indptr[states], matrix.indptr[states + 1] - 1
            drawn = self._cumulative[last] - rng.random(len(going))
            entries = np.searchsorted(self._cumulative, drawn, "right").clip(first, last)
            logs[going] += self._log_ratios[entries]
            clocks[going] += stays
            states, is_in_time = matrix.indices[entries], clocks[going] <= rule.horizon
            visits.append(np.column_stack([going, clocks[going], states]))
            is_hit[going] = is_in_time & (model.outcomes[states] == HIT)
            goes_on = (model.outcomes[states] == GOING) & (clocks[going] < rule.horizon)
            going, states = going[goes_on], states[goes_on]
        table, rows = np.concatenate(visits), np.flatnonzero(is_hit & np.isfinite(logs))
        names = ["step" if rates is None else "time", *model.system.names]

        def describe(some: np.ndarray) -> dict[str, np.ndarray]:
            return as_paths([self._path(table[table[:, 0] == row]) for row in rows[some]], names)

        nominal = functools.partial(nominal_paths, model)
        return Hits(rows, logs[rows], describe, len(table) - n, are_paths=True, nominal=nominal)

    def _path(self, visits: np.ndarray) -> np.ndarray:
        states = self._model.finite.states.take(visits[:, 2].astype(int))
        return np.column_stack([visits[:, 1], np.concatenate([points for _, points in states.blocks()])])
