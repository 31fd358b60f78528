"""Filtered Monte Carlo for the busy cycle of a queue, and for any other walk with a floor.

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
from raresim_dist.models.increments import Increment
from raresim_dist.models.walks import Walk
from raresim_dist.statistics.reading import Reading
from raresim_dist.statistics.sample import Sample
from raresim_dist.streams import Array, Rng

_PILOT_CYCLES = 256  # a judgement: they give only the rough length of a cycle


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
            return "for a walk or a queue it needs a floor, as a Queue has with event=busy_cycle; try siegmund or crude"
        return None

    def prepare(self, model: Walk, rng: Rng) -> Plan:
        _, work, _ = exits(model.step, *model.barriers, self.max_steps, rng, _PILOT_CYCLES)
        reading = Reading(unseen=_unseen(model, work / _PILOT_CYCLES))
        return Plan({"shift": _shift(model.step)}, work, reading, seconds_per_work=2e-8)

    def sample(self, model: Walk, plan: Plan, rng: Rng, n: int) -> Sample:
        gain, loss, (floor, ceiling) = model.step.gain, model.step.loss, model.barriers
        threshold = math.nextafter(ceiling, -math.inf)  # a hit lies above it
        sums, at, truncated = np.zeros(n), WalkProgress(n), 0
        for size in at.blocks():
            gaps, cycle = loss.sample(rng, size) if loss else np.zeros(size), np.empty(size, np.int64)
            waits = gain.sample(rng, size) - gaps
            state = (at.done, at.position, at.age)
            used, done, wait, age, cut = _cycles(waits, floor, ceiling, self.max_steps, cycle, n, state)
            needed = threshold - waits[:used] + (gaps[:used] if plan["shift"] is None else plan["shift"])
            _add_up(gain.sf(needed), cycle, sums)
            at.move(used, done, wait, age)
            truncated += cut
        return Sample(sums, at.work, truncated=truncated)


def _shift(step: Increment) -> float | None:
    """For an exponential gain, the s with P(gain − loss > x) = P(gain > x + s) for all x ≥ 0."""
    if not (step.overshoot and step.loss and step.gain.loc == 0):
        return None
    shift = -step.overshoot * step.loss.cumulant(-1 / step.overshoot)
    return shift if math.isfinite(shift) else None


def _unseen(model: Walk, cycle_length: float) -> list[tuple[float, float]]:
    """The part of the answer that lies in cycles too rare for a run to have met, by the single big jump.

    A job of size y < w drains at the rate of the drift and meanwhile collects G(y) = ∫ F̄(w − u) du / |drift|,
    over u from 0 to y. Runs of fewer than 3/P(y < job < w) customers may well hold no such job. They come
    out low, with a small variance, and nothing in their own moments shows it.
    """
    edge = np.geomspace(1e-6, 0.5, 200)
    y = model.level * np.concatenate([[0], edge, 1 - edge[-2::-1], [1]])
    tail = model.step.gain.sf(y)
    if not (tail[-1] > 0 and model.step.mean < 0):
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
