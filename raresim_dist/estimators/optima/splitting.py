"""The form that `generalized_splitting` takes on an optimum: the Handbook's Algorithm 14.8.

The best share of a population sets a level. Copies of those points walk about without passing above it, and the best of
them set the next.
"""

import math
from dataclasses import dataclass

import numpy as np

from raresim_dist.estimators.limit_states.generalized_splitting import GeneralizedSplitting
from raresim_dist.estimators.optima.base import Search
from raresim_dist.estimators.optima.landscape import Landscape
from raresim_dist.estimators.optima.steps import neighbours, scattered
from raresim_dist.streams import Rng

# Judgements.
_LEVELS, _MOST_STEPS = 40, 40  # that the points of a start are shared among; and the moves at a level
_SIZES = (8, 2000)


def as_search(settings: GeneralizedSplitting) -> Search:
    return SplittingSearch(rarity=settings.rarity, steps=settings.steps, size=settings.pilot)


@dataclass(frozen=True)
class SplittingSearch(Search):
    rarity: float = 0.25
    steps: int | None = None
    size: int | None = None

    def search(self, landscape: Landscape, rng: Rng, most: int) -> None:
        steps = self.steps or int(np.clip(math.sqrt(most / _LEVELS) / 2, 1, _MOST_STEPS))
        size = self.size or int(np.clip(most / _LEVELS / steps, *_SIZES))
        points, costs = scattered(landscape, rng, size, most // 2)
        if not len(points):
            return
        for _ in range(max((most - landscape.evaluations) // (size * steps), _LEVELS if self.size else 1)):
            level = np.quantile(costs, self.rarity, method="lower")
            if level == costs.max() > costs.min():
                level = costs[costs < level].max()
            kept = np.flatnonzero(costs <= level)
            rows = kept[np.arange(size) % len(kept)]
            points, costs = points[rows], costs[rows]
            for _ in range(steps):
                proposals = neighbours(landscape.space, points, rng)
                taken = (found := landscape.costs(proposals)) <= level
                points[taken], costs[taken] = proposals[taken], found[taken]
