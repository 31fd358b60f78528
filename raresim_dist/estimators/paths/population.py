"""The two ways in which particles rise: through fixed levels, or past whichever of them is lowest.

Both keep only the present state of each particle, never its path.
"""

import heapq
import math
import sys
from typing import Any

import numpy as np

from raresim_dist.estimators.chains.step_kernel import SCORE, advance, step
from raresim_dist.jit import inlined, kernel
from raresim_dist.models.chains.question import CUT, GOING, HIT
from raresim_dist.streams import Array
from raresim_dist.streams.lanes import State, integer, uniform

SPACING = 0.05  # between the log probabilities that `split_adaptively` marks; a judgement: levels are then placed to 5%
DEEPEST = -1500.0  # the log probability at which it gives up: 1e-651, far below any answer that can be shown
_HIGHEST = sys.float_info.max  # of a particle that has not hit


@inlined
def _copy(source: Array, i: int, target: Array, j: int) -> None:
    for column in range(source.shape[1]):
        target[j, column] = source[i, column]


@kernel
def split_at_levels(system: Any, state: State, initial: Array, stages: Array, passes: Array) -> tuple[float, int, int]:
    """One run through fixed levels: the logarithm of its estimate, its steps, and the paths that were cut.

    A row of `stages` holds a level, a splitting factor and a most number of particles. Each particle that passes the
    level gets that many children on average, or fewer if they would be too many, and the common weight is divided by
    the same number. A hit adds its weight to the estimate at once. The last level is ∞.
    Each row of `passes` gains the particles that set out for its level, and those that passed it or hit.
    """
    room = max(len(initial), int(stages[:, 2].max())) + 1
    particles, parents = np.empty((room, initial.shape[1])), np.empty((room, initial.shape[1]))
    count, log_weight, log_total, work, cut = len(initial), -math.log(len(initial)), -math.inf, 0, 0
    outcomes, no_sums = np.empty(room, np.int8), np.empty(0)
    for i in range(count):
        _copy(initial, i, particles, i)
    for stage in range(len(stages)):
        work += advance(system, state, particles[:count], stages[stage, 0], outcomes, no_sums)
        passed = hits = 0
        for i, outcome in enumerate(outcomes[:count]):
            if outcome == GOING:
                _copy(particles, i, parents, passed)
            passed, hits, cut = passed + (outcome == GOING), hits + (outcome == HIT), cut + (outcome == CUT)
        passes[stage, 0] += count
        passes[stage, 1] += passed + hits
        if hits:
            log_total = np.logaddexp(log_total, log_weight + math.log(hits))
        if not passed:
            break
        factor, shift, count = min(stages[stage, 1], stages[stage, 2] / passed), uniform(state), 0
        log_weight -= math.log(factor)
        for parent in range(passed):
            while count + shift < (parent + 1) * factor:
                _copy(parents, parent, particles, count)
                count += 1
    return log_total, work, cut


@kernel
def split_adaptively(
    system: Any, state: State, particles: Array, marks: Array, most_work: float
) -> tuple[float, int, int]:
    """One run with no fixed levels: the logarithm of its estimate, its steps, and the paths that were cut.

    Every particle waits where it first rose above the lowest. The lowest, with all that tie, move on until they rise
    or end. Those that end are replaced by copies of the others, and the estimate shrinks by their share.
    As far as there is room, `marks` receives pairs of a level and the log probability of reaching it.
    The estimate is NaN if the run was given up.
    """
    size, log_weight, work, cut, marked, next_mark = len(particles), 0.0, 0, 0, 0, -SPACING
    waiting = [(-math.inf, place) for place in range(size)]  # a heap
    ended, heights = np.empty(size, np.int64), np.empty(size)
    while waiting[0][0] < math.inf:
        level, lost = waiting[0][0], 0
        while lost < size and waiting[0][0] == level:
            i, outcome = waiting[0][1], GOING
            while outcome == GOING and min(particles[i, SCORE], _HIGHEST) <= level:
                outcome, work = step(system, state, particles, i), work + 1
            if outcome in (GOING, HIT):
                heapq.heapreplace(waiting, (math.inf if outcome == HIT else min(particles[i, SCORE], _HIGHEST), i))
            else:
                ended[lost], lost, cut = heapq.heappop(waiting)[1], lost + 1, cut + (outcome == CUT)
            if work > most_work or log_weight < DEEPEST:
                return math.nan, work, cut
        if lost == size:
            return -math.inf, work, cut
        if not lost:
            continue
        log_weight += math.log1p(-lost / size)
        for k in range(lost):
            heights[k], parent = waiting[integer(state, size - lost)]
            _copy(particles, parent, particles, ended[k])
        for k in range(lost):
            heapq.heappush(waiting, (heights[k], ended[k]))
        if marked < len(marks) and log_weight < next_mark:
            marks[marked, 0], marks[marked, 1] = waiting[0][0], log_weight
            marked, next_mark = marked + 1, log_weight - SPACING
    return log_weight, work, cut
