"""Filtered Monte Carlo for the busy cycle of a queue.

Simulate the cycle as it is, until it ends or a wait passes the level w. Instead of the indicator of that, add
up each customer's chance of making the next one wait so long:

    Z = Σ P(service − interarrival > w − W_n).

For exponential service that tail has a closed form. Otherwise we condition on the next interarrival time too,
which needs only the tail of service and is as unbiased. With Pareto-like service one long job causes the event,
and the variance relative to crude falls like 1/w. With light tails many small steps cause it, and the gain
stays bounded. Zhang, Blanchet and Glynn, "Efficient suboptimal rare-event simulation", section 3.
"""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.integrate import cumulative_trapezoid

from raresim_dist.estimators.base import Estimator, Plan
from raresim_dist.estimators.walks.paths import WalkProgress, exits
from raresim_dist.jit import kernel
from raresim_dist.models.walks import Queue, Walk
from raresim_dist.statistics.reading import Reading
from raresim_dist.statistics.sample import Sample
from raresim_dist.streams import Array, Rng

_PILOT_CYCLES = 256


@kernel
def _cycles(
    steps: Array, floor: float, ceiling: float, cap: int, cycle: NDArray[np.int64], n: int, at: tuple[int, float, int]
) -> tuple[int, int, float, int, int]:
    """Overwrite each step with the wait before it, and note in `cycle` where it belongs."""
    done, wait, age = at
    used = truncated = 0
    while used < steps.size and done < n:
        steps[used], cycle[used], wait = wait, done, wait + steps[used]
        used, age = used + 1, age + 1
        left = (wait <= floor) | (wait >= ceiling)
        over = left | (age >= cap)
        truncated += over & ~left
        wait, age, done = (0.0 if over else wait), (0 if over else age), done + over
    return used, done, wait, age, truncated


@kernel
def _add_up(chances: Array, cycle: NDArray[np.int64], sums: Array) -> None:
    for i in range(chances.size):
        sums[cycle[i]] += chances[i]


@dataclass(frozen=True)
class FilteredCycle(Estimator):
    max_steps: int

    models = (Walk,)

    def objection(self, model: Walk) -> str | None:
        if model.floor == -math.inf:
            return "for a walk or a queue it needs a Queue with event=busy_cycle; try siegmund or crude"
        return None

    def prepare(self, model: Queue, rng: Rng) -> Plan:
        scale = model.step.overshoot  # of exponential service: P(S − A > x) = P(S > x + shift) for all x ≥ 0
        shift = -scale * model.interarrival.cumulant(-1 / scale) if scale else math.nan
        shift = shift if math.isfinite(shift) and model.service.loc == 0 else None
        _, work, _ = exits(model.step, model.floor, model.ceiling, self.max_steps, rng, _PILOT_CYCLES)
        reading = Reading(unseen=_unseen(model, work / _PILOT_CYCLES))
        return Plan({"shift": shift}, work, reading, seconds_per_work=2e-8)

    def sample(self, model: Queue, plan: Plan, rng: Rng, n: int) -> Sample:
        sums, at, truncated = np.zeros(n), WalkProgress(n), 0
        for size in at.blocks():
            gaps, cycle = model.interarrival.sample(rng, size), np.empty(size, np.int64)
            waits = model.service.sample(rng, size) - gaps
            state = (at.done, at.position, at.age)
            used, done, wait, age, cut = _cycles(waits, model.floor, model.ceiling, self.max_steps, cycle, n, state)
            needed = (
                (model.level + model.tie) - waits[:used] + (gaps[:used] if plan["shift"] is None else plan["shift"])
            )
            _add_up(model.service.sf(needed), cycle, sums)
            at.move(used, done, wait, age)
            truncated += cut
        return Sample(sums, at.work, truncated=truncated)


def _unseen(model: Queue, cycle_length: float) -> list[tuple[float, float]]:
    """The part of the answer that lies in cycles too rare for a run to have met, by the single big jump.

    A job of size y < w drains at the rate of the drift and meanwhile collects G(y) = ∫ F̄(w − u) du / |drift|,
    over u from 0 to y. Runs of fewer than 3/P(y < job < w) customers may well hold no such job. They come
    out low, with a small variance, and nothing in their own moments shows it.
    """
    edge = np.geomspace(1e-6, 0.5, 200)
    y = model.level * np.concatenate([[0], edge, 1 - edge[-2::-1], [1]])
    tail = model.service.sf(y)
    if not tail[-1] > 0:
        return []
    collected = cumulative_trapezoid(tail[::-1], y, initial=0) / -model.step.mean  # the grid is symmetric
    beyond = np.cumsum((-np.diff(tail) * (collected[:-1] + collected[1:]) / 2)[::-1])[::-1]
    chance = tail[:-1] - tail[-1]  # a job above the level ends the cycle, and collects nothing
    _, halvings = np.unique(np.floor(-np.log2(chance[chance > 1e-18])), return_index=True)
    amounts = [*beyond[halvings[1:]], 0.0]  # with jobs of one size seen, those half as likely are left
    return [
        (float(4.5 / chance[i] / cycle_length), float(s * cycle_length))
        for i, s in zip(halvings, amounts, strict=False)
    ]
