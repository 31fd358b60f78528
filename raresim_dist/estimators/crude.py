"""Crude Monte Carlo: simulate the system as it is, and count.

It needs about 1/(p ε²) replications for a relative error ε, so it is the baseline and not the cure. It is also
the one estimator that assumes nothing, which makes it the check on all others where the event is not too rare.
Kroese, Taimre and Botev, "Handbook of Monte Carlo Methods", Example 10.1.
"""

from dataclasses import dataclass
from importlib import import_module

from raresim_dist.errors import whole
from raresim_dist.estimators.base import ByFamily
from raresim_dist.estimators.baseline import CrudeForm
from raresim_dist.models.base import Model


@dataclass(frozen=True)
class Crude(ByFamily):
    """A path is cut short, and reported, after `max_steps`."""

    max_steps: int = CrudeForm.max_steps

    def __post_init__(self) -> None:
        self._set(max_steps=whole("max_steps", self.max_steps))

    def form(self, model: Model) -> CrudeForm | None:
        """Each family's folder has a `crude.py` whose `FORM` is its crude estimator."""
        family = getattr(model, "family", None)
        return import_module(f"{__package__}.{family}.crude").FORM(self.max_steps) if family else None
