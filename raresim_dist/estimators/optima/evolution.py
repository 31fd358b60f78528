"""Differential evolution, which SciPy has."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize

from raresim_dist.estimators.optima.base import Search
from raresim_dist.estimators.optima.landscape import Landscape
from raresim_dist.estimators.optima.steps import scattered
from raresim_dist.streams import Rng

# Judgements.
_FOR_EACH_VALUE, _SIZES = 15, (5, 150)  # of the population
_SETTLED = 1e-6  # the spread of its costs over their first, at which it ends


@dataclass(frozen=True)
class Evolution(Search):
    """Differential evolution: each member of a population is challenged by a point made from the differences of others.

    It is SciPy's. Integers are rounded, and a permutation is the order of real keys. Real variables end with a local
    search. Kroese, Taimre and Botev, "Handbook of Monte Carlo Methods", section 12.4.

    When it fails
    -------------
    It needs thousands of points. On permutations and many binary variables `annealing` does better.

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
    >>> ripples = Minimum("x**2 / 9 - cos(5 * x)", {"x": {"low": -5, "high": 7}})
    >>> round(estimate(ripples, Evolution(starts=2)).estimate, 6)
    -1.0
    """

    def search(self, landscape: Landscape, rng: Rng, most: int) -> None:
        space = landscape.space
        size = int(np.clip(min(_FOR_EACH_VALUE * max(space.width, 2), math.sqrt(most)), *_SIZES))
        points, costs = scattered(landscape, rng, size, most // 2)
        if not len(points):
            return
        units = space.to_units(points)
        is_copy = np.arange(size) >= len(np.unique(units, axis=0))
        units[is_copy] = rng.random((int(is_copy.sum()), space.width))
        with np.errstate(invalid="ignore"):  # in the spread of costs that are infinite
            optimize.differential_evolution(
                lambda columns: landscape.costs(space.from_units(columns.T)),
                [(0.0, 1.0)] * space.width,
                strategy="rand1bin",
                maxiter=max((most - landscape.evaluations) // size - 1, 1),
                init=units,
                tol=0,
                atol=_SETTLED * costs.std(),
                rng=rng.numpy,
                polish=False,
                updating="deferred",
                vectorized=True,
            )
