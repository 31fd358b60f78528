"""A small chain that stands in for a large one, and what each of its states is worth as the horizon comes nearer.

The worth V solves Kolmogorov's backward equation. It is taken back from the horizon by implicit Euler steps, which
keep it positive and mind no stiffness. They blur the horizon a little, so they err towards hope.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from raresim_dist.estimators.guided.features import RUNNING, TARGET, Features
from raresim_dist.models.chains.chain import compact, rows_scaled
from raresim_dist.models.chains.elimination import Factors, eliminate
from raresim_dist.models.chains.horizons import Transient
from raresim_dist.models.chains.states import Indices, Mask
from raresim_dist.streams import Array

# Judgements, which trade the cost of a guide against its quality.
_STAGES = 24  # of equal length, up to a horizon
_HALVINGS = 6  # of the last of them, where the worth falls fastest
_STEPS = 4  # of Euler's method in a stage
_MOST_WORK = 2 * 10**7  # multiplications, for one elimination
_LEAK = 1e-15  # of the rate of leaving each state, so that a closed class has a solution


def stage_times(features: Features) -> Array:
    """From 0, through `after`, to the horizon if there is one."""
    left = np.concatenate([np.arange(_STAGES - 1, 0, -1), 0.5 ** np.arange(1, _HALVINGS + 1), [0]]) / _STAGES
    times = [0.0]
    for end in (features.after, features.horizon):
        if times[-1] < end < math.inf:
            times += (end - (end - times[-1]) * left).tolist()
    return np.array(times)


@dataclass(frozen=True)
class LumpedChain:
    """It moves by `rates`, in time or in steps, and ends in vain at the rates `losses`. State 0 is the start."""

    rates: sparse.csr_array
    losses: Array
    goal: Mask

    def transient(self, is_timed: bool) -> Transient:
        """Until it enters the goal. A state that it was never seen to leave is a miss."""
        going = np.flatnonzero(~self.goal)
        rates, losses = self.rates[going], self.losses[going]
        losses = np.where(rates.sum(axis=1) + losses > 0, losses, 1.0)
        totals = rates.sum(axis=1) + losses
        moves, hits = rows_scaled(compact(rates[:, going]), 1 / totals), rates @ self.goal.astype(float) / totals
        return Transient(moves, hits, losses / totals, (going == 0).astype(float), totals if is_timed else None)


class Backward:
    """The states `given` keep the worth that they are given."""

    def __init__(self, chain: LumpedChain, features: Features, given: Mask | None = None) -> None:
        self._chain, self._features, self.work = chain, features, 0.0
        self._rates = compact(chain.rates - sparse.diags_array(chain.rates.diagonal()))
        self._losses = chain.losses + features.discount
        self._leaving = self._rates.sum(axis=1) + self._losses
        self._given = np.zeros(len(chain.goal), bool) if given is None else given
        self._factors: dict[tuple[float, bool], Factors | None] = {}
        self._order: Indices | None = None

    def worths(self, given: Array | None = None) -> Array | None:
        """A row for each state and a column for each of the `stage_times`; None if that is too costly."""
        features, times = self._features, stage_times(self._features)
        table = np.zeros((len(self._given), len(times)))
        if given is not None:
            table[self._given] = given
        worth: Array | None = np.where(self._given, table[:, -1], self._chain.goal & (features.goal != RUNNING))
        if math.isinf(features.horizon):
            worth = self._back(np.zeros(len(table)), table[:, -1], 0.0, is_late=True)
        for stage in reversed(range(len(times))):
            if stage < len(times) - 1:
                pace = float(f"{_STEPS / (times[stage + 1] - times[stage]):.6g}")  # so that equal stages share factors
                for _ in range(_STEPS):
                    if worth is not None:
                        worth = self._back(worth, table[:, stage], pace, times[stage] >= features.after)
            if worth is None:
                return None
            table[:, stage] = worth
        return table

    def _back(self, later: Array, given: Array, pace: float, is_late: bool) -> Array | None:
        """One step of the length 1/`pace`."""
        chain, aim = self._chain, self._features.goal
        arrived = chain.goal & (aim == TARGET and is_late)
        fixed = self._given | arrived
        totals = np.where(fixed | (self._leaving + pace == 0), 1.0, (1 + _LEAK) * self._leaving + pace)
        if (pace, is_late) not in self._factors:
            leaks = np.where(fixed | (self._leaving == 0), 1.0, (self._losses + pace + _LEAK * self._leaving) / totals)
            factors = eliminate(
                rows_scaled(self._rates, ~fixed / totals), leaks, most_work=_MOST_WORK, order=self._order
            )
            self._factors[pace, is_late], self._order = factors, factors.order if factors else None
            self.work += factors.work if factors else _MOST_WORK
        if (factors := self._factors[pace, is_late]) is None:
            return None
        gains = (pace * later + (chain.goal & (aim == RUNNING))) / totals
        return factors.solve(np.select([self._given, arrived], [given, 1.0], gains))
