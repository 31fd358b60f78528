"""Simulated annealing, on several chains at once."""

import math
from dataclasses import dataclass

import numpy as np

from raresim_dist.estimators.optima.base import Search
from raresim_dist.estimators.optima.landscape import Landscape
from raresim_dist.estimators.optima.steps import neighbours, scattered
from raresim_dist.streams import Rng

# Judgements.
_MOST_CHAINS, _FEWEST_STEPS = 64, 60  # the second is for each variable
_COOLING = 1e-3  # the last temperature over the first


@dataclass(frozen=True)
class Annealing(Search):
    """Simulated annealing: a Metropolis chain on exp(−cost / T), as the temperature T falls.

    The first temperature is the usual change that a step makes, and it falls geometrically to a thousandth. A step
    changes up to three values, or reverses, rotates or swaps a part of a permutation. Real variables end with a local
    search. Kroese, Taimre and Botev, "Handbook of Monte Carlo Methods", section 12.3.

    When it fails
    -------------
    A chain takes only feasible steps, so it cannot cross a gap in the feasible set.

    Parameters
    ----------
    starts : int, optional
        Independent searches. By default 8, or 3 if the points are costly.
    evaluations : int, optional
        The points that one start tries. By default up to 4,000 for each variable, and fewer if they are costly.

    Examples
    --------
    >>> from raresim_dist import estimate
    >>> from raresim_dist.models import Minimum
    >>> steps = Minimum("sum(abs(order[1:] - order[:-1]))", {"order": {"permutation": 6}})
    >>> estimate(steps, Annealing(starts=2)).estimate
    5.0
    """

    def search(self, landscape: Landscape, rng: Rng, most: int) -> None:
        chains = int(np.clip(most / (_FEWEST_STEPS * landscape.space.width), 2, _MOST_CHAINS))
        points, costs = scattered(landscape, rng, chains, most // 2)
        if not len(points):
            return
        steps, first = max((most - landscape.evaluations) // chains, 1), 0.0
        for step in range(steps):
            proposals = neighbours(landscape.space, points, rng)
            found = landscape.costs(proposals)
            if not first and (felt := (found < math.inf) & (found != costs)).any():
                first = float(np.abs(found - costs)[felt].mean())
            taken = found <= costs + first * _COOLING ** (step / steps) * rng.standard_exponential(chains)
            points[taken], costs[taken] = proposals[taken], found[taken]
