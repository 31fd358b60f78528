"""Finding points of the failure region with Markov chains, which need no family of densities and no smoothness.

A chain proposes √(1 − σ²) z + σ ε, which leaves φ unchanged in any dimension, and stays put if that is too low.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from raresim_dist.estimators.limit_states.importance.mixing import Mask
from raresim_dist.estimators.limit_states.importance.optimal import OptimalDensity
from raresim_dist.jit import kernel
from raresim_dist.streams import Array, Rng

ELITE = 0.1  # the customary share, in subset simulation and the cross-entropy method alike
# The rest are judgements, which trade evaluations against how well the chains mix.
PATIENCE = 5  # rounds without a higher score
_STUBBORNNESS = 20  # the same for a stubborn search
_MOVES = 5  # at each level
_ACCEPTANCE = 0.35  # that the steps adapt to
_FIRST_STEP = 0.6
_ADAPTATION = 1.5  # the change in ln(step) for each unit by which the acceptance is off
_GROWTH = 1.2  # of a point's own step, after a move is taken
_SHRINKAGE = 0.92  # after one is refused; the two balance at an acceptance of 0.31
_LONGEST_STEP = 0.7


@dataclass(frozen=True)
class FailurePoints:
    """The levels passed and, if the last is the event's, points that roughly follow φ there and a rough probability."""

    points: Array
    log_probability: float
    levels: list[float]
    log_chances: Sequence[float] = ()  # of reaching each level, where a climb has measured them


def elite_level(scores: Array, passed: float, goal: float, n: int, elite: float = ELITE) -> float | None:
    """The level that the best share `elite` of `n` points reach, ties aside. None if nothing is above `passed`."""
    above = np.sort(scores[scores > passed])
    if not above.size:
        return None
    level = float(above[-math.ceil(min(elite * n, above.size / 2))])
    if level == above[0] < above[-1] and above.size == n:  # a plateau that every point is on already
        return elite_level(above, level, goal, n, elite)
    return min(level, goal)


def subset_search(
    optimal: OptimalDensity, rng: Rng, n: int, elite: float = ELITE, stubborn: bool = False
) -> FailurePoints:
    """Raise a level step by step; at each, the points above it start chains that make about `n` new ones.

    On a plateau a `stubborn` search draws one input at a time afresh, which reaches what small steps do not.
    """
    points = rng.standard_normal((n, optimal.dimension))
    scores, steps = optimal.scores(points), [_FIRST_STEP, _FIRST_STEP]
    level, levels, log_probability, stalls = -math.inf, list[float](), 0.0, 0
    log_chances = []
    while level < optimal.level:
        higher = elite_level(scores, level, optimal.level, len(scores), elite)
        stalls = 0 if higher is not None else stalls + 1
        if stubborn and 0 < stalls <= _STUBBORNNESS:
            points, scores = _redrawn(optimal, rng, points, scores, level, np.zeros(len(points)))
            continue
        if stalls > PATIENCE or log_probability < optimal.log_floor:
            return FailurePoints(points[:0], log_probability, levels)
        levels.append(level := level if higher is None else higher)
        best = (scores >= level).nonzero()[0]
        log_probability += math.log(len(best) / len(scores))
        log_chances.append(log_probability)
        count = n // 3 if level >= optimal.level else n // _MOVES
        starts = best[np.arange(count) * len(best) // count]
        points, scores = _chains(optimal, rng, points.take(starts, axis=0), scores[starts], level, steps)
    return FailurePoints(points[-count:], log_probability, levels, log_chances)


def _chains(
    optimal: OptimalDensity, rng: Rng, points: Array, scores: Array, level: float, steps: list[float]
) -> tuple[Array, Array]:
    """All states visited. Every other move is in proportion to each input's spread; `steps` adapts to both kinds."""
    n, dimension = points.shape
    step_sizes, levels, shapes = np.ones(n), np.full(n, level), _shapes(points)
    visited, their_scores = rng.standard_normal((_MOVES, n, dimension)), np.empty((_MOVES, n))
    for turn in range(_MOVES):
        kind, proposed, new = turn % 2, visited[turn], their_scores[turn]
        _propose(points, proposed, step_sizes, steps[kind] * shapes[kind])
        new[:] = optimal.scores(proposed)
        accepted = np.count_nonzero(_reject(points, scores, proposed, new, levels)) / n
        steps[kind] = min(steps[kind] * math.exp(_ADAPTATION * (accepted - _ACCEPTANCE)), 1 + 2 * kind)
        points, scores = proposed, new
    return visited.reshape(-1, dimension), their_scores.reshape(-1)


def metropolis_step(
    optimal: OptimalDensity, rng: Rng, points: Array, scores: Array, step_sizes: Array
) -> tuple[Array, Array, Array]:
    """One Metropolis move towards payoff × φ for each point, whose own step size then adapts."""
    proposed, levels = rng.standard_normal(points.shape), np.full(len(points), optimal.level)
    if not optimal.is_event:
        levels = np.maximum(levels, scores * rng.random(len(points)))
    _propose(points, proposed, step_sizes, np.ones(optimal.dimension))
    new = np.array(optimal.scores(proposed))
    accepted = _reject(points, scores, proposed, new, levels)
    return proposed, new, np.minimum(step_sizes * np.where(accepted, _GROWTH, _SHRINKAGE), _LONGEST_STEP)


def drifted(optimal: OptimalDensity, rng: Rng, points: Array, moves: int) -> Array:
    """Failure points, however far out, after chains that take them to where their regions are likeliest.

    Every other move draws some inputs afresh, which brings back at once those that the region has no use for.
    """
    if not len(points):
        return points
    scores, step_sizes = np.full(len(points), optimal.level), np.full(len(points), 0.3)
    shares = np.full(len(points), 0.1)
    for _ in range(moves // 2):
        points, scores, step_sizes = metropolis_step(optimal, rng, points, scores, step_sizes)
        before, (points, scores) = points, _redrawn(optimal, rng, points, scores, optimal.level, shares)
        shares = np.minimum(shares * np.where((points != before).any(axis=1), _GROWTH, _SHRINKAGE) ** 2, 0.5)
    return points


def _redrawn(
    optimal: OptimalDensity, rng: Rng, points: Array, scores: Array, level: float, shares: Array
) -> tuple[Array, Array]:
    """One Metropolis move for each point, in which its share of the inputs, and at least one, is drawn afresh."""
    lots = rng.random(points.shape)
    fresh = lots <= np.maximum(shares, lots.min(axis=1))[:, None]
    proposed = np.where(fresh, rng.standard_normal(points.shape), points)
    new = np.array(optimal.scores(proposed))
    _reject(points, scores, proposed, new, np.full(len(points), level))
    return proposed, new


@kernel
def _shapes(points: Array) -> Array:
    """A row of ones, and a row with the spread of each input over the largest. No spread counts as more than 1."""
    shapes = np.ones((2, points.shape[1]))
    for j in range(points.shape[1]):
        shapes[1, j] = math.sqrt(min(points[:, j].var(), 1) + 1e-24)
    largest = shapes[1].max()
    for j in range(points.shape[1]):
        shapes[1, j] /= largest
    return shapes


@kernel
def _propose(points: Array, noise: Array, step_sizes: Array, steps: Array) -> None:
    """Overwrite `noise` with proposals; σ is the point's step size times the input's."""
    for i in range(points.shape[0]):
        for j in range(points.shape[1]):
            sigma = min(step_sizes[i] * steps[j], 1.0)
            noise[i, j] = math.sqrt(1 - sigma * sigma) * points[i, j] + sigma * noise[i, j]


@kernel
def _reject(points: Array, scores: Array, proposed: Array, new: Array, levels: Array) -> Mask:
    """Put the old point back wherever the proposal is below its level, and say which were accepted."""
    accepted = np.empty(new.size, np.bool_)
    for i in range(new.size):
        accepted[i] = new[i] >= levels[i]
        if not accepted[i]:
            new[i] = scores[i]
            for j in range(points.shape[1]):
                proposed[i, j] = points[i, j]
    return accepted
