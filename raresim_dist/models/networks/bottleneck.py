"""When the terminals connect, given when each link is repaired: the least, over paths, of the latest link.

A node is reached at min(its time so far, max(a neighbour's time, the link's time)). Sweeping over the links until
nothing changes needs no sorting and no branch, so many samples go through the vector unit side by side.
"""

import numpy as np

from raresim_dist.formats.graphs.graph import Indices
from raresim_dist.jit import kernel
from raresim_dist.models.networks.probabilistic_graph import Flags
from raresim_dist.streams import Array

_SIDE_BY_SIDE = 64  # samples; a judgement: more fill the vector unit, but all sweep until the slowest is done


@kernel
def connection_times(ends: Indices, terminal: Flags, draws: Array, scale: Array, shift: Array, common: float) -> Array:
    """In row i, link e is repaired at scale[e] × (draws[i, e] + common × the row's sum) + shift[e]."""
    links, result = len(ends), np.empty(len(draws))
    repaired, reached = np.empty((links, _SIDE_BY_SIDE)), np.empty((terminal.size, _SIDE_BY_SIDE))
    for start in range(0, len(draws), _SIDE_BY_SIDE):
        width = min(_SIDE_BY_SIDE, len(draws) - start)
        for i in range(width):
            row, total = draws[start + i], 0.0
            if common != 0:
                for link in range(links):
                    total += row[link]
            for link in range(links):
                repaired[link, i] = scale[link] * (row[link] + common * total) + shift[link]
        reached[:] = np.inf
        reached[0] = -np.inf
        outwards = True
        while _sweep(ends, repaired, reached, width, outwards):
            outwards = not outwards
        result[start : start + width] = -np.inf
        for node in range(terminal.size):
            if terminal[node]:
                for i in range(width):
                    result[start + i] = max(result[start + i], reached[node, i])
    return result


@kernel
def _sweep(ends: Indices, repaired: Array, reached: Array, width: int, outwards: bool) -> bool:
    changes = 0
    for step in range(len(ends)):
        link = step if outwards else len(ends) - 1 - step
        one, other, own = reached[ends[link, 0]], reached[ends[link, 1]], repaired[link]
        for i in range(width):
            a, b, time = one[i], other[i], own[i]
            first = a if a < b else b
            both = first if first > time else time
            one[i], other[i] = (both if both < a else a), (both if both < b else b)
            changes += (both < a) | (both < b)
    return changes > 0
