"""Looking for failure regions without following the score.

Whatever climbs the score cannot see a region towards which it rises only at the last moment, as in a series system
whose modes are in different units. So points are also drawn much wider than φ. Those that fail are far out, and
Markov chains bring them back to where their regions are likeliest.
"""

import numpy as np
from scipy.special import ndtri_exp

from raresim_dist.estimators.limit_states.importance.mcmc import FailurePoints, metropolis_step
from raresim_dist.estimators.limit_states.importance.optimal import OptimalDensity
from raresim_dist.estimators.limit_states.importance.regions import least_log_weights
from raresim_dist.jit import kernel
from raresim_dist.models.static import blocks
from raresim_dist.streams import Array, Rng

_FARTHEST = 38.0  # standard deviations; the normal tail beyond is below the least double
# The rest are judgements, which trade evaluations against the chance of missing a region.
_SPREADS = np.array([0.4, 0.55, 0.75, 1.0])  # as parts of the distance to the event
_WIDENING = 1.3  # from one spread of a blind search to the next
_LEAST_DISTANCE = 3.0  # standard deviations
_LEAST_DISTANCE_OF_MEAN = 6.0  # the size of a mean says little about how far out it is made
_MOST_NUMBERS = 2**19  # at one spread
_FIRST_STEP = 0.3
_MOST_MOVES = 400
_SLACK = 5.0  # a point is served if its weight is at most exp(this) times the answer


def blind_search(optimal: OptimalDensity, rng: Rng, n: int) -> FailurePoints:
    """Failure points where the score gives no lead, from the least spread that finds a few. There may be none."""
    points, scores, spread = np.empty((0, optimal.dimension)), np.empty(0), 1 / _WIDENING
    while len(points) < max(n // 100, 3) and spread < _FARTHEST:
        spread *= _WIDENING
        more, higher = _failures(optimal, rng, np.full(4 * n, spread), min(4 * spread + 2, _FARTHEST))
        points, scores = np.concatenate([points, more]), np.concatenate([scores, higher])
    if not len(points):
        return FailurePoints(points, -np.inf, [])
    starts = np.arange(n // 8) % len(points)
    points, scores, step_sizes = points[starts], scores[starts], np.full(len(starts), _FIRST_STEP)
    for _ in range(_moves(optimal, 3 * spread)):
        points, scores, step_sizes = metropolis_step(optimal, rng, points, scores, step_sizes)
    centre = np.median(points, axis=0)
    return FailurePoints(points, -max(centre @ centre, np.median(np.abs(points).max(axis=1)) ** 2) / 2, [])


def unserved_points(optimal: OptimalDensity, rng: Rng, n: int, means: Array, log_answer: float) -> tuple[Array, Array]:
    """Points that unit normals at `means` do not serve, and any that happened to fall where φ is not negligible.

    A chain that gets to where it is served is dropped.
    """
    distance = max(-float(ndtri_exp(min(log_answer, -1.0))), _LEAST_DISTANCE)
    if not optimal.is_event:
        distance = min(max(distance, _LEAST_DISTANCE_OF_MEAN), _FARTHEST)
    each = min(int(n / 2 * min(max(optimal.dimension / 6, 1), 4)), max(_MOST_NUMBERS // optimal.dimension, n // 2))
    points, scores = _failures(optimal, rng, distance * _SPREADS.repeat(each), distance + 2)
    likely = points[np.einsum("ij,ij->i", points, points) < distance**2 + optimal.dimension + 2 * _SLACK]
    step_sizes = np.full(len(points), _FIRST_STEP)
    for move in range(_moves(optimal, distance) + 1):
        if move % 3 == 0:
            log_weights = optimal.log_payoffs(scores) + least_log_weights(points, means)
            unserved = (log_weights > log_answer + _SLACK).nonzero()[0][: n // (4 if move < 6 else 16)]
            points, scores, step_sizes = points.take(unserved, axis=0), scores[unserved], step_sizes[unserved]
        if not len(points):
            break
        points, scores, step_sizes = metropolis_step(optimal, rng, points, scores, step_sizes)
    return points, likely[: n // 16]


def _moves(optimal: OptimalDensity, distance: float) -> int:
    """A step is about 1/distance long, and each input has to find its own way back."""
    return min(int(12 + min(optimal.dimension, 8) * distance**2 / 2), _MOST_MOVES)


def _failures(optimal: OptimalDensity, rng: Rng, spreads: Array, reach: float) -> tuple[Array, Array]:
    """Of a point at each of the `spreads`, with no input beyond `reach`, those that fail, and their scores."""
    found = []
    for block in blocks(len(spreads), optimal.dimension):
        points = rng.standard_normal((block.stop - block.start, optimal.dimension))
        _spread(points, rng.standard_normal(len(points[::4])), spreads[block], reach)
        scores = optimal.scores(points)
        found.append((points.compress(failed := scores >= optimal.level, axis=0), scores[failed]))
    return np.concatenate([points for points, _ in found]), np.concatenate([scores for _, scores in found])


@kernel
def _spread(normals: Array, shifts: Array, spreads: Array, reach: float) -> None:
    """In every fourth point the inputs move together, which finds regions that need many of them to be large."""
    for i in range(len(normals)):
        shift, spread = 0.0 if i % 4 else shifts[i // 4], spreads[i]
        for j in range(normals.shape[1]):
            normals[i, j] = min(max((normals[i, j] + shift) * spread, -reach), reach)
