"""One estimator in the race: its plan, and its pilot so far."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

from raresim_dist import meter
from raresim_dist.caveats import as_caveats
from raresim_dist.estimators.base import Estimator, Plan
from raresim_dist.estimators.baseline import BATCH
from raresim_dist.estimators.crude import Crude
from raresim_dist.models.base import Model
from raresim_dist.statistics.diagnostics import believed_error, doubts_about
from raresim_dist.statistics.intervals import Estimate, estimate_of
from raresim_dist.statistics.tally import Tally
from raresim_dist.streams import Rng

CLEAR = 0.1  # a pilot with this relative error can be ranked
_BEYOND_DOUBT = 1e-8  # a relative error; the shape of so little variance is no reason to prepare slower rivals
_MOST_BIAS = 0.003  # a third of the usual precision
# Warnings about the problem, which would hold for any rival too.
_SHARED_WARNINGS = ("short_search", "unreached_modes", "search_failed", "many_regions")


@dataclass(eq=False)
class Entrant:
    name: str
    estimator: Estimator
    plan: Plan
    is_general: bool = False
    tally: Tally = field(default_factory=Tally)
    too_low: str | None = None
    """Which rival's pilot contradicts it."""

    @property
    def is_crude(self) -> bool:
        return isinstance(self.estimator, Crude)

    @property
    def seconds(self) -> float:
        """The nominal cost of its pilot."""
        return max(self.tally.work, self.tally.samples) * self.plan.seconds_per_work

    @property
    def estimate(self) -> Estimate:
        return estimate_of(self.tally, self.plan.reading)

    @property
    def error(self) -> float:
        """The relative error, raised for every doubt."""
        return believed_error(self.tally, self.plan.reading)

    @property
    def cost(self) -> float:
        """Nominal seconds × squared relative error, with the error raised for every doubt."""
        sampling = replace(self.plan.reading, bias=0.0)
        return believed_error(self.tally, sampling) ** 2 * self.seconds if self.tally.samples > 1 else math.inf

    @property
    def doubt(self) -> str | None:
        """Why its pilot cannot be believed, however precise it looks."""
        plan, tally = self.plan, self.tally
        if tally.samples < 2:
            return "one replication takes too long"
        if self.too_low:
            return self.too_low
        warnings = [warning for warning in as_caveats(plan.warnings) if warning.code not in _SHARED_WARNINGS]
        doubts = doubts_about(tally, plan.reading) if self.error > _BEYOND_DOUBT else []
        for warning in (*warnings, *(doubt.warning for doubt in doubts)):
            return warning.finding
        if tally.truncated:
            return "paths were cut short"
        return "it is biased" if plan.reading.bias > _MOST_BIAS else None

    @property
    def fault(self) -> str | None:
        """Why it cannot win while another has no fault."""
        return self.doubt or ("its pilot was too noisy" if self.error > CLEAR else None)

    def run(self, model: Model, rng: Rng, seconds: float) -> None:
        """Go on to about so many nominal `seconds` in all."""
        while self.seconds <= 0.9 * seconds:
            if self.tally.samples:
                each = self.seconds / self.tally.samples
            else:
                each = (self.plan.work_per_sample or 0) * self.plan.seconds_per_work
            # Batches grow, unless the plan knows what a replication costs.
            most = BATCH if self.plan.work_per_sample == 1 else min(8 * self.tally.samples + 1, BATCH)
            n = min(int((seconds - self.seconds) / each), most) if each else 1
            if n < 1:
                return
            with meter.costing(n * each / self.plan.seconds_per_work) as bill:
                sample = self.estimator.sample(model, self.plan, rng, n)
                self.tally += Tally.of(sample)
                bill(sample.work)

    def summary(self) -> dict[str, Any]:
        estimate = self.estimate
        numbers = {"estimate": estimate.plain(estimate.mean), "relative_error": estimate.relative_error}
        verdict = {"cost": self.cost, "dropped": self.fault, "solved": self.plan.holds_answer}
        return {**numbers, "samples": self.tally.samples, **verdict}
