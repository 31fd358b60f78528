"""The pilot that places the levels and tunes the move at each: ADAM, the Handbook's Algorithm 14.4.

A population climbs by keeping its best share, and growing back through Markov chains that stay above the score of
the worst one kept. Its own estimate is biased, so it only steers: no replication uses its particles.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from raresim_dist.errors import NotApplicableError
from raresim_dist.estimators.limit_states.splitting.particles import Move, Particles, Tuning
from raresim_dist.statistics.order import order_statistic
from raresim_dist.streams import Array

LOG_FLOOR = -330 * math.log(10)  # a little below the least double
_MOST_LEVELS = 10_000  # at the highest rarity, 0.9, the floor comes after 7,200
# The rest are judgements, which trade work against the variance from poor levels and slow mixing.
_FEWEST_SURVIVORS = 20
_SEARCH_SECONDS = 0.3  # nominal, for the way off one plateau
_SEARCH_ROUNDS = (20, 4000)  # the range of the moves that this may take
_CORRELATIONS = (0.45, 0.15)  # allowed between two states of a chain: at the start, and from _DEEP on
_DEEP = 30.0  # −ln of a probability


@dataclass(frozen=True)
class Stage:
    """Of the points that reach `level`, about the share `chance` reach the next level too."""

    level: float
    chance: float
    tuning: Tuning


def place_levels(
    move: Move, size: int, rarity: float, steps: int | None, most_work: float, log_floor: float = -math.inf
) -> tuple[list[Stage], Particles]:
    """The stages on the way to the model's level, and the particles that got there.

    The first stage is at −∞, where points are drawn and not moved. The climb ends early once its probability is
    below exp(log_floor).
    """
    stages, level, log_chance, tuning = list[Stage](), -math.inf, 0.0, Tuning()
    particles = move.fresh(size, 1, level)
    while True:
        goal = nearest_level(particles.scores, rarity, move.model.level)
        survivors, chance = survivors_of(move, particles, level, tuning, goal)
        if not len(survivors):
            cause = "the event is impossible, or the score gives no lead from there and needs a slope towards it"
            raise _stuck(move, particles.scores.max(), log_chance, cause)
        stages.append(Stage(level, chance, tuning))
        level, log_chance = min(survivors.scores.min(), move.model.level), log_chance + math.log(chance)
        if level == move.model.level or log_chance < log_floor:
            return stages, survivors
        if log_chance < LOG_FLOOR or len(stages) == _MOST_LEVELS:
            raise _stuck(move, level, log_chance, "the event is impossible, or too rare for splitting")
        if move.work > most_work:
            cause = f"it stopped after {move.work:,} scores; set estimator.pilot to let it go on"
            raise _stuck(move, level, log_chance, cause)
        particles = survivors.resized(size)
        tuning = move.tuned(particles, level, log_chance, tuning)
        correlation = float(np.interp(-log_chance, (0, _DEEP), _CORRELATIONS))
        needed = _mix(move, particles, level, tuning, correlation)
        tuning = replace(tuning, steps=steps or move.step_factor * needed, mixes=needed < move.most_steps)


def nearest_level(scores: Array, rarity: float, final: float) -> float:
    """The score above the lowest that is reached by a share nearest to `rarity`, or else just above the lowest."""
    values, below = np.unique(np.sort(np.minimum(scores, final)), return_index=True)
    if len(values) == 1:
        return min(np.nextafter(values[0], math.inf), final)
    misses = np.abs(np.log((1 - below[1:] / len(scores)) / rarity))
    return final if values[-1] == final and misses[-1] < -math.log(rarity) / 2 else values[1 + misses.argmin()]


def survivors_of(
    move: Move, particles: Particles, level: float, tuning: Tuning, goal: float
) -> tuple[Particles, float]:
    """The points that reach `goal`, and their share. While they are few, the population moves on to find more."""
    found = [particles.reaching(goal)]
    count, enough = len(found[0]), min(_FEWEST_SURVIVORS, len(particles) // 10)
    rounds = np.clip(_SEARCH_SECONDS / (move.seconds_per_work * len(particles)), *_SEARCH_ROUNDS) // tuning.steps
    while count < enough and len(found) <= rounds:
        move.advance(particles, level, tuning)
        found.append(particles.reaching(goal))
        count += len(found[-1])
    return Particles.joined(found), count / (len(found) * len(particles))


def _mix(move: Move, particles: Particles, level: float, tuning: Tuning, correlation: float) -> int:
    """Move until being in the best quarter has at most this `correlation` with having been so, and count the steps.

    Where a lead outlasts a level, it compounds, and a few replications come to make most of the estimate. The more
    levels there are, the less of that can be afforded.
    """
    cut = order_statistic(particles.scores, 3 * len(particles) // 4)
    if cut == particles.scores.min():
        cut = np.nextafter(cut, math.inf)
    before = particles.scores >= cut
    for steps in range(1, move.most_steps):
        move.step(particles, level, tuning)
        after = particles.scores >= cut
        if not before.any() or after[before].mean() - after[~before].mean() <= correlation:
            return steps
    return move.most_steps


def _stuck(move: Move, score: float, log_chance: float, cause: str) -> NotApplicableError:
    rarity = f" (at a probability of about 1e{round(log_chance / math.log(10))})" if log_chance < -2 else ""
    needed = f"the event needs {move.model.level:.10g}"
    return NotApplicableError(f"the pilot's score stalled at {score:.10g}{rarity} and {needed}; {cause}")
