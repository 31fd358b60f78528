"""The form that `cross_entropy` takes on an optimum: the Handbook's section 13.3.

The law of the points is fitted to the best tenth, again and again. A value with few choices has a chance for each, and
any other a normal law. A permutation has a chance for each item to follow each other. A noisy objective gets fresh
random numbers in each generation.
"""

import math
from dataclasses import dataclass

import numpy as np

from raresim_dist.estimators.limit_states.cross_entropy import CrossEntropy
from raresim_dist.estimators.optima.base import Search
from raresim_dist.estimators.optima.landscape import Landscape
from raresim_dist.estimators.optima.steps import scattered
from raresim_dist.models.optima.space import Space
from raresim_dist.streams import Array, Rng

# Judgements.
_GENERATIONS, _SMALLEST = 50, 10
_ELITE = 0.1
_SMOOTHING = 0.5  # the weight of a new fit
_MOST_CHOICES = 8
_SETTLED = 1e-5  # the spread of the elite, in units of the ranges


def as_search(settings: CrossEntropy) -> Search:
    """`pilot_samples` is the size of a generation."""
    return CrossEntropySearch(evaluations=settings.pilot_samples and _GENERATIONS * settings.pilot_samples)


@dataclass(frozen=True)
class CrossEntropySearch(Search):
    def search(self, landscape: Landscape, rng: Rng, most: int) -> None:
        size, law = max(most // _GENERATIONS, _SMALLEST), _Law(landscape.space)
        points, costs = scattered(landscape, rng, size, most // 2)
        while len(points) and landscape.evaluations + size <= most:
            count = min(max(int(_ELITE * size), 3), int((costs < math.inf).sum()))
            if count:
                elite = points[np.argsort(costs, kind="stable")[:count]]
                if count > 2 and np.ptp(landscape.space.to_units(elite), axis=0).max() < _SETTLED:
                    break
                law.fit(elite)
            if landscape.is_noisy:
                landscape.renew()
            points = law.draw(rng, size)
            costs = landscape.costs(points)


class _Law:
    def __init__(self, space: Space) -> None:
        self._space, self._means, self._spreads = space, np.full(space.width, 0.5), np.full(space.width, 0.3)
        few = ~space.is_real & (space.high - space.low < _MOST_CHOICES)
        for at in space.orders:
            few[at] = False
        self._few = np.flatnonzero(few)
        possible = np.arange(_MOST_CHOICES) <= (space.high - space.low)[few, None]
        self._chances = possible / possible.sum(axis=1, keepdims=True)
        sizes = [at.stop - at.start for at in space.orders]
        self._followers = [np.full((size + 1, size), 1 / size) for size in sizes]  # the last row is for the first item

    def fit(self, elite: Array) -> None:
        units = self._space.to_units(elite)
        self._spreads += _SMOOTHING * (np.sqrt(((units - self._means) ** 2).mean(axis=0)) - self._spreads)
        self._means += _SMOOTHING * (units.mean(axis=0) - self._means)
        chosen = (elite - self._space.low)[:, self._few, None] == np.arange(_MOST_CHOICES)
        self._chances += _SMOOTHING * (chosen.mean(axis=0) - self._chances)
        for at, table in zip(self._space.orders, self._followers, strict=True):
            items, counts = elite[:, at].astype(int), np.zeros(table.shape)
            np.add.at(counts, (np.insert(items[:, :-1], 0, -1, axis=1), items), 1 / len(elite))
            table += _SMOOTHING * (counts - table)

    def draw(self, rng: Rng, n: int) -> Array:
        units = self._means + self._spreads * rng.standard_normal((n, self._space.width))
        points = self._space.from_units(np.clip(units, 0, 1))
        races = rng.standard_exponential((n, *self._chances.shape))
        points[:, self._few] = self._space.low[self._few] + (self._chances / races).argmax(axis=2)
        for at, table in zip(self._space.orders, self._followers, strict=True):
            last, is_left = np.full(n, -1), np.ones((n, table.shape[1]), bool)
            for column in range(at.start, at.stop):
                last = np.where(is_left, table[last] / rng.standard_exponential(is_left.shape), -1).argmax(axis=1)
                points[:, column], is_left[np.arange(n), last] = last, False
        return points
