"""Stochastic approximation: small steps against a noisy gradient."""

import math
from dataclasses import dataclass

import numpy as np

from raresim_dist.errors import one_of
from raresim_dist.estimators.optima.base import Search
from raresim_dist.estimators.optima.landscape import Landscape
from raresim_dist.estimators.optima.steps import scattered
from raresim_dist.models.optima.optimum import Optimum
from raresim_dist.streams import Array, Rng

# Judgements. Lengths are in units of each range.
_SCATTERED, _MOST_STEPS = 8, 400
_GAIN, _GAIN_DECAY = 0.1, 0.6  # averaging needs a decay between 1/2 and 1
_WIDTH, _WIDTH_DECAY = 0.03, 1 / 4  # of a difference; the decay is the best one on common random numbers
_TINY = 1e-7  # a width at which a difference on common random numbers is the slope of each replication
_MEMORY = 0.95  # of the mean square of the gradient, which scales the steps


@dataclass(frozen=True)
class RobbinsMonro(Search):
    """Step against a noisy gradient with shrinking gains, and average the second half of the points.

    Each step has fresh random numbers, which are common to the two sides of a difference. The gain is divided by the
    recent size of the gradient, so it needs no tuning. Kroese, Taimre and Botev, "Handbook of Monte Carlo Methods",
    section 12.1.

    When it fails
    -------------
    It is for real variables with no limits, and is local. It does not slide along the edge of a condition.

    Parameters
    ----------
    starts : int, optional
        Independent searches. By default 8, or 3 if the points are costly.
    evaluations : int, optional
        The points that one start tries. By default up to 4,000 for each variable, and fewer if they are costly.
    gradient : str
        `kiefer_wolfowitz`, a central difference for each variable; `simultaneous`, one along a random direction for
        all; or `pathwise`, the slope of each replication, which is 0 for an indicator.

    Examples
    --------
    >>> from raresim_dist import estimate
    >>> from raresim_dist.models import Expectation, Minimum
    >>> miss = Expectation({"aim": 0, "x": {"dist": "norm", "loc": 3}}, "(x - aim)**2")
    >>> round(estimate(Minimum(miss, {"aim": {"low": 0, "high": 9}}), RobbinsMonro(starts=2)).extra["best"]["aim"], 1)
    3.0
    """

    gradient: str = "kiefer_wolfowitz"

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("gradient", self.gradient, ("kiefer_wolfowitz", "simultaneous", "pathwise"))

    def objection(self, model: Optimum) -> str | None:
        if model.limits:
            return "model.subject_to: it cannot keep to a limit; try sample_average"
        if self.gradient == "pathwise" and getattr(model.objective, "is_probability", False):
            return "estimator.gradient: the slope of an indicator is 0; try kiefer_wolfowitz"
        return None if model.space.is_real.all() else "model.over: it is for real variables; try annealing"

    def search(self, landscape: Landscape, rng: Rng, most: int) -> None:
        space = landscape.space
        points, costs = scattered(landscape, rng, _SCATTERED, most // 2)
        if not len(points):
            return
        units, squares, visited = space.to_units(points)[costs.argmin()], np.zeros(space.width), []
        each = 2 if self.gradient == "simultaneous" else 2 * space.width
        for step in range(1, int(np.clip(most // each, 2, _MOST_STEPS * space.width)) + 1):
            landscape.renew()
            slope = self._slope(landscape, units, step, rng)
            if np.isfinite(slope).all():
                squares = _MEMORY * squares + (1 - _MEMORY) * slope**2
                sizes = np.sqrt(squares / (1 - _MEMORY**step))
                visited.append(units)
                units = np.clip(units - _GAIN / step**_GAIN_DECAY * slope / np.where(sizes > 0, sizes, 1.0), 0, 1)
            elif visited:
                units = visited[-1]
        if visited:
            landscape.renew()
            if landscape.costs(space.from_units(np.mean(visited[len(visited) // 2 :], axis=0)[None]))[0] == math.inf:
                landscape.costs(space.from_units(visited[-1][None]))

    def finish(self, landscape: Landscape, most: int) -> None:
        """The average is its answer."""

    def _slope(self, landscape: Landscape, units: Array, step: int, rng: Rng) -> Array:
        """It is not finite if a side breaks a condition."""
        width = _TINY if self.gradient == "pathwise" else _WIDTH / step**_WIDTH_DECAY
        is_joint = self.gradient == "simultaneous"
        directions = np.sign(rng.random((1, len(units))) - 0.5) if is_joint else np.eye(len(units))
        above, below = (np.clip(units + side * width * directions, 0, 1) for side in (1, -1))
        higher, lower = landscape.costs(landscape.space.from_units(np.vstack([above, below]))).reshape(2, -1)
        with np.errstate(invalid="ignore"):
            return (higher - lower) / (above - below).sum(axis=0)
