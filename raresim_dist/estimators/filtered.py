"""Filtered Monte Carlo: along an ordinary path, add up the chance of entering the rare set at the next step.

Zhang, Blanchet and Glynn, "Efficient suboptimal rare-event simulation", section 3.
"""

from dataclasses import dataclass

from raresim_dist.errors import boolean, whole_number
from raresim_dist.estimators.base import ByFamily, Estimator
from raresim_dist.estimators.chains.filtered import FilteredReach
from raresim_dist.estimators.walks.filtered import FilteredCycle
from raresim_dist.models.base import Model
from raresim_dist.models.chains import Reach
from raresim_dist.models.walks import Walk


@dataclass(frozen=True)
class Filtered(ByFamily):
    """A path is cut short, and reported, after `max_steps`. Unless `exact_variance` is False, the variance on a
    small chain is worked out, which solves it too."""

    max_steps: int = 10**8
    exact_variance: bool | None = None

    def __post_init__(self) -> None:
        self._set(max_steps=whole_number("max_steps", self.max_steps))
        if self.exact_variance is not None:
            boolean("exact_variance", self.exact_variance)

    def form(self, model: Model) -> Estimator | None:
        if isinstance(model, Reach):
            return FilteredReach(self.max_steps, self.exact_variance is not False)
        return FilteredCycle(self.max_steps) if isinstance(model, Walk) else None
