"""Crude Monte Carlo, which takes its form from the family of the model."""

from dataclasses import dataclass

from raresim_dist.errors import whole_number
from raresim_dist.estimators.base import ByFamily
from raresim_dist.estimators.baseline import CrudeForm
from raresim_dist.models.base import Model
from raresim_dist.registry import CRUDE_FORMS


@dataclass(frozen=True)
class Crude(ByFamily):
    """Crude Monte Carlo: simulate the system as it is, and count.

    It is the one estimator that assumes nothing, which makes it the baseline of every speed-up, and the check on all
    others where the event is not too rare. Kroese, Taimre and Botev, "Handbook of Monte Carlo Methods", Example 10.1.

    When it fails
    -------------
    It needs about 1/(p ε²) replications for a relative error ε. With no hits the result is an upper bound.

    Parameters
    ----------
    max_steps : int
        A path is cut short, and reported, after so many steps.

    Examples
    --------
    >>> from raresim_dist import estimate
    >>> result = estimate("mm1_cycle", Crude(), relative_error=0.05)
    >>> result.ci_low < 0.0046 < result.ci_high
    True
    """

    max_steps: int = CrudeForm.max_steps

    shares_plans = True

    def __post_init__(self) -> None:
        self._set(max_steps=whole_number("max_steps", self.max_steps))

    def is_contender(self, model: Model) -> bool:
        return self._serving(model).is_contender(model)

    def form(self, model: Model) -> CrudeForm | None:
        for kind in type(model).__mro__:
            if kind.__module__.startswith("raresim_dist.") and kind.__name__ in CRUDE_FORMS:
                return CRUDE_FORMS[kind.__name__].load()(self.max_steps)
        return None
