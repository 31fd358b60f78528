"""What the failures look like."""

from dataclasses import dataclass
from typing import Any

from raresim_dist.errors import InputError, whole_number
from raresim_dist.models.base import Model, Settled
from raresim_dist.models.nested import Nested

_MOST = 10**4  # a judgement, since a row holds them


@dataclass(frozen=True)
class Failures(Nested):
    """A question's probability, together with a weighted sample of the inputs or the paths that reach its event.

    The sample follows the law given the event: the weights add up to 1, and a weighted mean over it estimates a
    conditional mean. It is in `extra.failures`, beside a sample of the nominal law. `raresim export --failures` makes
    it a table, and the report draws it. It comes from the cell's own estimator if that sees its hits, and otherwise
    from another. Kroese, Taimre and Botev, "Handbook of Monte Carlo Methods", section 14.7.

    When it fails
    -------------
    The sample is drawn while preparing, in a second or two, so a larger budget does not improve it; its `effective`
    size says what it is worth. A path keeps at most 100 states, and a sample at most 200,000 numbers. No estimator
    keeps the paths of a `Process` or a `Diffusion`.

    Parameters
    ----------
    of : Model
        A question about the probability of an event.
    count : int
        The most failures that are kept.

    Examples
    --------
    >>> import numpy as np
    >>> from raresim_dist import estimate
    >>> from raresim_dist.models import LimitState
    >>> beam = LimitState({"load": {"dist": "norm"}, "strength": {"dist": "norm", "loc": 8}}, "load - strength", 0)
    >>> failures = estimate(Failures(beam)).extra["failures"]
    >>> round(np.average(failures["values"]["load"], weights=failures["weights"]))
    4
    """

    of: Model
    count: int = 200

    is_probability = True

    def __post_init__(self) -> None:
        self._check_inner()
        self._set(count=whole_number("count", self.count, most=_MOST))
        if not self.of.is_probability or isinstance(self.of, Nested):
            cure = "choose a LimitState, a Sum, a Queue, a Network or a Reach"
            raise InputError("of", f"a {type(self.of).__name__} has no one event that could fail; {cure}")

    def exact(self) -> float | None:
        return self.of.exact()

    def bounds(self) -> tuple[float, float] | None:
        return self.of.bounds()

    def settled(self) -> Settled | None:
        return self.of.settled()

    def verdicts(self, low: float, high: float) -> dict[str, Any]:
        return self.of.verdicts(low, high)

    def doubts(self, estimate: float) -> list[str]:
        return self.of.doubts(estimate)
