"""Random points of a design space, and random small changes of them."""

import math

import numpy as np

from raresim_dist.estimators.optima.landscape import Landscape
from raresim_dist.models.optima.space import Space
from raresim_dist.streams import Array, Rng

# Judgements.
_SKEW = 1.5  # the spread of the logarithm of the power that leans a point to one end of all its ranges
_SIZES = (1e-3, 0.5)  # of a step, in units of the range; its logarithm is uniform
_MOST_CHANGED = 3  # values in one step


def scattered(landscape: Landscape, rng: Rng, size: int, most: int) -> tuple[Array, Array]:
    """Feasible points and their costs: `size` of them, with copies if fewer are found among `most`; or none.

    After the first round, points lean to the corners, where a tight condition such as a budget is often met.
    """
    space, points, costs = landscape.space, np.empty((0, landscape.space.width)), np.empty(0)
    for turn in range(max(most // size, 1)):
        units = rng.random((size, space.width))
        drawn = space.from_units(units ** np.exp(_SKEW * rng.standard_normal((size, 1))) if turn else units)
        found = landscape.costs(drawn)
        points, costs = np.vstack([points, drawn[found < math.inf]]), np.append(costs, found[found < math.inf])
        if 2 * len(costs) >= size:
            break
    rows = np.arange(size) % len(costs) if len(costs) else np.arange(0)
    return points[rows], costs[rows]


def neighbours(space: Space, points: Array, rng: Rng) -> Array:
    """One for each point: a few values are stepped, or a permutation is rearranged."""
    n, moved, rows = len(points), points.copy(), np.arange(len(points))
    columns = (rng.random((_MOST_CHANGED, n)) * space.width).astype(int)
    counts = 1 + (rng.random(n) * min(_MOST_CHANGED, space.width)).astype(int)
    is_free = np.ones(space.width, bool)
    for at in space.orders:
        is_free[at], chosen = False, (at.start <= columns[0]) & (columns[0] < at.stop)
        moved[chosen, at] = _rearranged(points[chosen, at], rng)
    if is_free.any():
        sizes = _SIZES[0] * (_SIZES[1] / _SIZES[0]) ** rng.random(n)
        for turn, column in enumerate(columns):
            old, low, high = points[rows, column], space.low[column], space.high[column]
            steps = sizes * (high - low) * rng.standard_normal(n)
            steps = np.where(space.is_real[column], steps, np.sign(steps) * np.ceil(abs(steps)))
            steps = np.where(((old == low) & (steps < 0)) | ((old == high) & (steps > 0)), -steps, steps)
            changes = (turn < counts) & is_free[column]
            moved[rows[changes], column[changes]] = np.clip(old + steps, low, high)[changes]
    return moved


def _rearranged(orders: Array, rng: Rng) -> Array:
    """The part between two places is reversed, or turned round by some places, or has its ends swapped."""
    n, size = orders.shape
    first, gap, turn, kind = rng.random((4, n, 1))
    one = (first * size).astype(int)
    other = (one + 1 + (gap * (size - 1)).astype(int)) % size
    start, end, places = np.minimum(one, other), np.maximum(one, other), np.arange(size)
    turned = start + (places - start + 1 + (turn * (end - start)).astype(int)) % (end - start + 1)
    swapped = np.where(places == start, end, np.where(places == end, start, places))
    sources = np.where(kind < 0.5, start + end - places, np.where(kind < 0.8, turned, swapped))
    return np.take_along_axis(orders, np.where((start <= places) & (places <= end), sources, places), axis=1)
