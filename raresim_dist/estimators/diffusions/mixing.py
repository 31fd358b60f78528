"""A pilot that finds how long a diffusion takes to forget where it was.

Its runs double in length until no variable, nor what is observed, has a trend or tells where it was at half the time.
Runs from the start alone would settle in the nearest well. So most are scouts, whose noise is at first magnified by
different factors: that takes them over barriers, but only where noise can lead. The idea of dispersed starts is from
Gelman and Rubin, "Inference from iterative simulation using multiple sequences".
"""

import math
from dataclasses import dataclass

import numpy as np

from raresim_dist.errors import NotApplicableError
from raresim_dist.estimators.diffusions.base import about_losses, stable_step
from raresim_dist.estimators.diffusions.lanes import GAIN, POINT, WEIGHT
from raresim_dist.estimators.diffusions.simulator import Drive, Simulator
from raresim_dist.models.chains.states import Mask
from raresim_dist.streams import Array, Rng

# Judgements.
_PLAIN, _SCOUTS = 128, 384  # runs
_STEP = 2**-3  # of the time scale
_HOT_STEPS, _HOTTEST = 64, 256.0  # how long a scout's noise is magnified, and by how much at most
_MOST_STEPS = 2**16  # of a run, unless the caller says otherwise: about half a second for a small equation
_MOST_SECONDS = 3.0  # nominal
_CORRELATION = 0.2  # between halves; four standard errors of that of independent ones
_TREND = 4.0  # standard errors
_AT_REST = 1e-6  # a change that is so small a share of the whole way is none
_GROWTH = 1.5  # of the distance from the start in four times the time; a random walk's is 2


@dataclass(frozen=True)
class Mixing:
    """What the runs showed by `time`. If nothing is `unsettled`, that is several times the longest memory."""

    step: float
    time: float
    work: int
    unsettled: list[str]
    """Variables, and "observe"."""
    spreading: list[str]
    """The unsettled variables that move ever farther from the start."""
    mean: float
    """Of the running gain in the second half of the plain runs."""
    farthest: float
    """The same for the one run, or scout, that differs most from that."""

    @classmethod
    def measured(cls, simulator: Simulator, rng: Rng, most_work: float | None = None) -> "Mixing":
        problem = simulator.problem
        step, plan = stable_step(simulator, rng, _STEP * problem.time_scale)
        names, is_plain = [*problem.diffusion.drift, "observe"], np.arange(_PLAIN + _SCOUTS) < _PLAIN
        most_work = most_work or min(_MOST_STEPS * len(is_plain), _MOST_SECONDS / simulator.seconds_per_step())
        runs, time = simulator.start(rng, len(is_plain)), _HOT_STEPS * step
        heats = np.append(np.ones(_PLAIN), np.geomspace(1, _HOTTEST, _SCOUTS))
        normals = heats[:, None, None] * rng.standard_normal((len(runs), _HOT_STEPS, problem.diffusion.noises))
        work = int(plan.work) + simulator.run_until(rng, runs, step, time, Drive(normals, _HOT_STEPS)).work
        looks, was_settled = [_look(runs, time, len(names))], False
        while True:
            runs[:, :, GAIN], runs[:, :, WEIGHT] = 0.0, runs[:, :, WEIGHT].round()  # a bridge may have taken a part
            effort = simulator.run_until(rng, runs, step, 2 * time)
            looks.append(_look(runs, time, len(names)))
            time, work, lives = 2 * time, work + effort.work, runs[:, 0, WEIGHT] > 0.5
            if np.count_nonzero(lives & is_plain) < _PLAIN / 2:
                if effort.lost:
                    about_losses(simulator)
                raise NotApplicableError(f"most paths of the pilot had ended by the time {time:.3g}; try multilevel")
            unsettled = _unsettled(looks[-2][lives], looks[-1][lives], is_plain[lives], looks[0][lives])
            unsettled[-1] &= not problem.parts  # where paths end, the gain only tells how long they lasted
            is_last = len(looks) > 2 and 2 * work > most_work
            if (was_settled and not unsettled.any()) or is_last:
                break
            was_settled = not unsettled.any()
        distances = [np.median(np.abs(look[lives & is_plain, :-1] - problem.start[:-1]), axis=0) for look in looks]
        spreads = unsettled[:-1] & (distances[-1] > _GROWTH * distances[-3])
        means, mean = looks[-1][lives, -1], float(looks[-1][lives & is_plain, -1].mean())
        farthest = float(means[np.abs(means - mean).argmax()])
        return cls(step, time, work, _named(names, unsettled), _named(names[:-1], spreads), mean, farthest)


def _look(runs: Array, time: float, columns: int) -> Array:
    """Of each run: its variables, and its mean running gain in the last `time`."""
    return np.column_stack([runs[:, 0, POINT : POINT + columns - 1], runs[:, 0, GAIN] / time])


def _unsettled(earlier: Array, later: Array, is_plain: Mask, first: Array) -> Mask:
    """For each column, whether the runs remember it, or the plain ones have a trend in it."""
    unit = np.maximum(np.abs([first, earlier, later]).max(axis=(0, 1)), 1e-300)
    earlier, later = earlier / unit, later / unit
    rest = _AT_REST * np.abs([first[is_plain] / unit, later[is_plain]]).mean(axis=1).max(axis=0)
    covariance = ((earlier - earlier.mean(axis=0)) * (later - later.mean(axis=0))).mean(axis=0)
    remembers = (covariance > _CORRELATION * earlier.std(axis=0) * later.std(axis=0)) & (later.std(axis=0) > rest)
    changes = (later - earlier)[is_plain]
    return remembers | (np.abs(changes.mean(axis=0)) > _TREND * changes.std(axis=0) / math.sqrt(len(changes)) + rest)


def _named(names: list[str], chosen: Mask) -> list[str]:
    return [name for name, is_chosen in zip(names, chosen, strict=True) if is_chosen]
