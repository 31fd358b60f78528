"""Crude Monte Carlo: simulate the system as it is, and count.

It needs about 1/(p ε²) replications for a relative error ε, so it is the baseline and not the cure. It is also
the one estimator that assumes nothing, which makes it the check on all others where the event is not too rare.
Kroese, Taimre and Botev, "Handbook of Monte Carlo Methods", Example 10.1.
"""

from dataclasses import dataclass

from raresim_dist.errors import whole_number
from raresim_dist.estimators.base import ByFamily
from raresim_dist.estimators.baseline import CrudeForm
from raresim_dist.models.base import Model
from raresim_dist.registry import CRUDE_FORMS


@dataclass(frozen=True)
class Crude(ByFamily):
    """A path is cut short, and reported, after `max_steps`."""

    max_steps: int = CrudeForm.max_steps

    def __post_init__(self) -> None:
        self._set(max_steps=whole_number("max_steps", self.max_steps))

    def form(self, model: Model) -> CrudeForm | None:
        for kind in type(model).__mro__:
            if kind.__module__.startswith("raresim_dist.") and kind.__name__ in CRUDE_FORMS:
                return CRUDE_FORMS[kind.__name__].load()(self.max_steps)
        return None
