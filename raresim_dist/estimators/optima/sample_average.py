"""The sample average approximation, which the Handbook calls the stochastic counterpart."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.stats import qmc

from raresim_dist.estimators.optima.base import Search
from raresim_dist.estimators.optima.landscape import Landscape
from raresim_dist.estimators.optima.local import descend
from raresim_dist.models.optima.optimum import Optimum
from raresim_dist.streams import Rng

_SCATTERED = 0.15  # of the points of a start, which choose where its local search begins; a judgement
_MOST_SCATTERED, _MOST_LOCAL = 20, 300  # for each variable


@dataclass(frozen=True)
class SampleAverage(Search):
    """Fix the random numbers, and solve the problem that is left by a local method.

    Each start has a sample of its own, and begins at the best point of a Latin hypercube. With a limit or costly points
    the local method is SciPy's COBYQA, which fits quadratic models; a probability enters it as a reliability index.
    Kroese, Taimre and Botev, "Handbook of Monte Carlo Methods", section 12.2.

    When it fails
    -------------
    It is for real variables, and finds the optimum that lies near its beginning.

    Parameters
    ----------
    starts : int, optional
        Independent searches. By default 8, or 3 if the points are costly.
    evaluations : int, optional
        The points that one start tries. By default up to 4,000 for each variable, and fewer if they are costly.

    Examples
    --------
    >>> from raresim_dist import estimate
    >>> from raresim_dist.models import Expectation, Minimum
    >>> miss = Expectation({"aim": 0, "x": {"dist": "norm", "loc": 3}}, "(x - aim)**2")
    >>> round(estimate(Minimum(miss, {"aim": {"low": 0, "high": 9}}), SampleAverage(starts=2)).extra["best"]["aim"], 1)
    3.0
    """

    def objection(self, model: Optimum) -> str | None:
        return None if model.space.is_real.all() else "model.over: it is for real variables; try annealing"

    def search(self, landscape: Landscape, rng: Rng, most: int) -> None:
        space = landscape.space
        size = int(np.clip(_SCATTERED * most, 2 * space.width, _MOST_SCATTERED * space.width))
        hypercube = qmc.LatinHypercube(space.width, rng=int(rng.numpy.integers(2**62)))
        for _ in range(max(most // size, 1)):
            points = space.from_units(hypercube.random(size))
            costs, slacks = landscape.judged(points)
            if (costs < math.inf).any():
                shortfalls = np.where(costs < math.inf, np.maximum(-slacks, 0).sum(axis=1), math.inf)
                left = min(most - size, _MOST_LOCAL * space.width)
                descend(landscape, points[np.lexsort((costs, shortfalls))[0]], left)
                return

    def finish(self, landscape: Landscape, most: int) -> None:
        """It has been local already."""
