"""The two ways in which whole paths rise: through fixed levels, or past whichever of them is lowest.

A path that passes a level stays as it is, so only its further copies have to be replayed.
"""

import heapq
import itertools
import math
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Sequence

from raresim_dist.estimators.paths.population import DEEPEST, SPACING
from raresim_dist.estimators.simulators.replay import Path, Replayer


def split_at_levels(replayer: Replayer, levels: Sequence[float], efforts: Sequence[int]) -> float:
    """The logarithm of one estimate by fixed effort. So many paths set out for each level, and last for the target."""
    paths, log_weight = [replayer.fresh() for _ in range(efforts[0])], -math.log(efforts[0])
    for level, effort in zip(levels, efforts[1:], strict=True):
        parents = [path for path in paths if path.height >= level]
        if not parents:
            return -math.inf
        factor, shift, paths = effort / len(parents), replayer.random.random(), []
        log_weight -= math.log(factor)
        for number, parent in enumerate(parents, 1):
            if len(paths) + shift < number * factor:
                paths.append(parent)
            while len(paths) + shift < number * factor:
                paths.append(replayer.clone(parent, bisect_left(parent.heights, level) + 1, level))
    total = sum(path.value for path in paths)
    return log_weight + math.log(total) if total else -math.inf


def split_adaptively(
    replayer: Replayer,
    size: int,
    marks: list[tuple[float, float]],
    gives_up: Callable[[], bool] = lambda: False,
    dropped: list[tuple[float, float]] | None = None,
) -> float:
    """The logarithm of one estimate by adaptive splitting, or NaN if it was given up.

    The lowest paths, with all that tie, are replaced by copies of the others from where those first rose higher.
    `marks` gains pairs of a level and the log probability of reaching it, and `dropped` the weight and the value of
    each path that is replaced.
    """
    waiting, order = list[tuple[float, int, Path]](), itertools.count()  # a heap
    log_weight, next_mark = 0.0, -SPACING
    for _ in range(size):
        path = replayer.fresh()
        heapq.heappush(waiting, (path.height, next(order), path))
        if gives_up():
            return math.nan
    while (level := waiting[0][0]) < math.inf:
        while waiting and waiting[0][0] == level:
            lowest = heapq.heappop(waiting)[2]
            if dropped is not None:
                dropped.append((math.exp(log_weight) / size, lowest.value))
        if not waiting:
            return -math.inf
        log_weight += math.log(len(waiting) / size)
        if log_weight < next_mark and waiting[0][0] < math.inf:
            marks.append((waiting[0][0], log_weight))
            next_mark = log_weight - SPACING
        for parent in [waiting[replayer.random.integers(len(waiting))][2] for _ in range(size - len(waiting))]:
            path = replayer.clone(parent, bisect_right(parent.heights, level) + 1, level)
            heapq.heappush(waiting, (path.height, next(order), path))
            if gives_up() or log_weight < DEEPEST:
                return math.nan
    return log_weight
