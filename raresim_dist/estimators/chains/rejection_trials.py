"""Repeated rejection by trial steps of the chain itself, which need no matrix.

From each state, steps are tried until `wanted` have stayed inside or `most` have been tried, and the path goes on
from the first that stayed. With s of N trials inside, an unbiased estimate of the chance r of staying is

    (s − 1) / (N − 1)  if the trials ended because s reached `wanted`,   and   s / N  otherwise.

That is the chance that the first trial was inside, given how the trials ended. So the binomial variant
(`wanted` = ∞) and the negative binomial one are the same rule, and the cap on the latter adds no bias.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from raresim_dist.estimators.chains.step_kernel import SCORE, announce, step
from raresim_dist.estimators.chains.stepper import Stepper
from raresim_dist.jit import kernel
from raresim_dist.models.chains.question import MISS
from raresim_dist.streams import Array, Rng
from raresim_dist.streams.lanes import State

ENDLESS = 2**62
_HERE, _TRIAL, _KEPT = range(3)
TOGETHER = 8  # nominal: trials that a chain in Python draws in one call

# Judgements. The pilot only chooses a count, which may be off by a factor of two at little cost.
_PILOT_PATHS = 32
_PILOT_STEPS = 256  # of each
_PILOT_WANTED = 8  # trials inside at each step
_PILOT_MOST = 2**15  # trials at each step
_PILOT_SECONDS = 0.2  # nominal
_TRIALS_IF_NONE_LASTED = 2.0**10  # for each that is inside


@kernel
def _try_steps(system: Any, state: State, starts: Array, steps: int, wanted: int, most: int, logs: Array) -> int:
    """With `wanted` = 1 there is nothing to estimate r from: a particle's SCORE must then be ln r."""
    rows, work = np.empty((3, starts.shape[1])), 0
    for path in range(len(starts)):
        for column in range(rows.shape[1]):
            rows[_KEPT, column] = starts[path, column]
        for _ in range(steps):
            for column in range(rows.shape[1]):
                rows[_HERE, column] = rows[_KEPT, column]
            inside = trials = 0
            while inside < wanted and trials < most and not (wanted == 1 and rows[_HERE, SCORE] == -math.inf):
                if system.fault:
                    return work
                if system.queued == 0:  # so many more trials are certain
                    announce(system, rows, _HERE, min(wanted - inside, most - trials))
                into = _TRIAL if inside else _KEPT
                for column in range(rows.shape[1]):
                    rows[into, column] = rows[_HERE, column]
                inside, trials = inside + (step(system, state, rows, into) != MISS), trials + 1
            work += trials
            if inside == 0:
                logs[path] = -math.inf
                break
            if wanted == 1:
                logs[path] += rows[_HERE, SCORE]
            elif inside < trials:
                logs[path] += math.log((inside - 1) / (trials - 1) if inside == wanted else inside / trials)
    return work


def try_steps(stepper: Stepper, rng: Rng, n: int, steps: int, wanted: int, most: int) -> tuple[Array, int]:
    """The logarithms of `n` replications, and the number of trials."""
    starts, logs = stepper.start(rng, n), np.zeros(n)
    with stepper.running(rng) as system:
        return logs, _try_steps(system, rng.state, starts, steps, wanted, most, logs)


@dataclass(frozen=True)
class RejectionPilot:
    """Means over the steps of the pilot paths that lasted."""

    loss: float  # of −ln r
    trials: float  # of 1/r
    work: int

    @classmethod
    def run(cls, stepper: Stepper, rng: Rng, steps: int) -> "RejectionPilot":
        steps, losses, trials, work = min(steps, _PILOT_STEPS), [], [], 0
        for _ in range(_PILOT_PATHS):
            (log,), used = try_steps(stepper, rng, 1, steps, _PILOT_WANTED, _PILOT_MOST)
            work += used
            if log > -math.inf:
                losses.append(-log / steps)
                trials.append(used / steps / _PILOT_WANTED)
            if work * stepper.seconds_per_step(TOGETHER) > _PILOT_SECONDS:
                break
        return (
            cls(float(np.mean(losses)), float(np.mean(trials)), work)
            if losses
            else cls(1.0, _TRIALS_IF_NONE_LASTED, work)
        )
