"""Siegmund's algorithm for random walks and queues."""

import math
from dataclasses import dataclass

from raresim_dist.errors import whole_number
from raresim_dist.estimators.base import Estimator, Hits, Plan
from raresim_dist.estimators.walks.hits import hits_of_walks
from raresim_dist.estimators.walks.paths import exits
from raresim_dist.jit import kernel
from raresim_dist.models.sums.model import Summable
from raresim_dist.models.walks import Walk
from raresim_dist.statistics.sample import Sample
from raresim_dist.streams import Array, Rng
from raresim_dist.streams.elementary import exp


@kernel
def _weigh(ends: Array, ceiling: float, theta: float) -> Array:
    """exp(−θS) for the paths that got there, in units of exp(−θ × ceiling)."""
    for i in range(ends.size):
        weight = exp(-theta * (ends[i] - ceiling))
        ends[i] = weight if ends[i] >= ceiling else 0.0
    return ends


@dataclass(frozen=True)
class Siegmund(Estimator):
    """Siegmund's algorithm: tilt the walk so that it climbs, and weigh each path by where it crosses.

    Let θ > 0 solve E exp(θX) = 1. With steps from the density exp(θx) f(x) the drift is upwards, and a path that
    stops at S has the likelihood ratio exp(−θS). So

        P(reach the level) = E_θ[exp(−θS); the path reaches the level].

    Only the overshoot varies, so the relative error stays bounded however high the level. A path may also end by
    falling to the floor, as in a busy cycle, and then counts nothing. `extra` has `theta` and `tilted_drift`.
    Kroese, Taimre and Botev, "Handbook of Monte Carlo Methods", section 10.2.1.

    When it fails
    -------------
    Heavy tails have no such θ, and are refused. With a drift near 0 the paths are long.

    Parameters
    ----------
    max_steps : int
        A path is cut short, and reported, after so many steps.

    Examples
    --------
    >>> from scipy.stats import expon
    >>> from raresim_dist import estimate
    >>> from raresim_dist.models import Queue
    >>> result = estimate(Queue(expon(scale=2), expon(scale=1), 40), Siegmund(), samples=2000)
    >>> print(f"{result.estimate:.0e}")
    1e-09
    """

    max_steps: int = 10**8

    models = (Walk,)

    def __post_init__(self) -> None:
        self._set(max_steps=whole_number("max_steps", self.max_steps))

    def objection(self, model: Walk) -> str | None:
        if model.settled() or model.lundberg_root is not None:
            return None
        law = model.step.gain
        if law.heavy_tailed or math.isinf(law.cumulant(1e-3 / law.scale)):
            cause = f"{law} has no exponential moments that can be computed"
        else:
            cause = f"no tilt of {law} solves E exp(θ × step) = 1"
        cure = "crude"
        if model.floor > -math.inf:
            cure = "filtered or crude"
        elif isinstance(model, Summable) and model.why_not_sum() is None:
            cure = "asmussen_kroese"
        return f"model.{model.step_key}: {cause}, so siegmund cannot tilt it; try {cure}"

    def prepare(self, model: Walk, rng: Rng) -> Plan:
        theta = model.lundberg_root
        assert theta is not None
        return Plan({"theta": theta}, extra={"theta": theta, "tilted_drift": model.step.tilted_mean(theta)})

    def sample(self, model: Walk, plan: Plan, rng: Rng, n: int) -> Sample:
        theta = plan["theta"]
        step = plan.derived("step", lambda: model.step.tilted(theta))
        ends, work, truncated = exits(step, *model.barriers, self.max_steps, rng, n)
        return Sample(_weigh(ends, model.ceiling, theta), work, -theta * model.ceiling, truncated=truncated)

    def hits(self, model: Walk, plan: Plan, rng: Rng, n: int) -> Hits:
        return hits_of_walks(model, plan["theta"], self.max_steps, rng, n)
