"""What crude Monte Carlo would cost on a model: the yardstick of every speed-up."""

from collections.abc import Callable
from dataclasses import dataclass, replace

from raresim_dist import meter
from raresim_dist.errors import whole_number
from raresim_dist.estimators.base import Estimator, Plan
from raresim_dist.jit import cpu_clock
from raresim_dist.models.base import Model
from raresim_dist.statistics.intervals import estimate_of
from raresim_dist.statistics.tally import Tally
from raresim_dist.streams import Rng

BATCH = 2**15
PILOT_SECONDS = 3e-3  # nominal


@dataclass(frozen=True)
class Baseline:
    """The measured cost of crude replications, and the law that gives their relative variance.

    `kind` is one of
    - "probability": the relative variance is `factor` × (1 − p)/p; the factor is above 1 where hits come in clumps;
    - "mean": the relative variance was measured, and is `factor`;
    - "time": a replication lasts as long as the time it measures, so `work` is that for each unit of the estimate.
    """

    seconds_per_work: float
    work: float
    kind: str = "probability"
    factor: float = 1.0

    @classmethod
    def of(cls, tally: Tally) -> "Baseline":
        """That of a probability, from a run of crude replications."""
        return cls(tally.seconds / max(tally.work, 1), tally.work / tally.samples)

    def work_for_unit_error(self, estimate: float) -> float:
        """Work × squared relative error of crude Monte Carlo, if the answer is `estimate`."""
        if self.kind == "probability":
            return self.work * self.factor * max(1 - estimate, 0) / estimate
        return self.work * self.factor * (estimate if self.kind == "time" else 1)


def pilot(estimator: Estimator, model: Model, plan: Plan, rng: Rng, enough: Callable[[Tally], bool]) -> Tally:
    """Run ever larger batches until `enough`. Unless it is the only one, the first does not weigh on `seconds`."""
    tally, n, first_work = Tally(), 1, None
    started = cpu_clock()
    while not (tally.samples and enough(tally)):
        if tally.samples == 1:  # it paid for tables and lazy imports
            started, first_work = cpu_clock(), tally.work
        meter.check()
        tally += Tally.of(estimator.sample(model, plan, rng, n))
        n = min(8 * n, BATCH)
    seconds = cpu_clock() - started
    if first_work is not None and tally.work > first_work:
        seconds *= tally.work / (tally.work - first_work)
    return tally + Tally(seconds=seconds)


@dataclass(frozen=True)
class CrudeForm(Estimator):
    """Crude Monte Carlo for one family of models. A path is cut short, and reported, after `max_steps`."""

    max_steps: int = 10**8

    def __post_init__(self) -> None:
        self._set(max_steps=whole_number("max_steps", self.max_steps))

    def baseline(self, model: Model, rng: Rng) -> Baseline | None:
        """Measure crude on a short pilot. It runs once for each model, and counts toward no cell's work."""
        plan = self.prepare(model, rng)
        tally = self.short_run(model, plan, rng)
        if model.is_probability:
            return Baseline.of(tally)
        relative_error = estimate_of(tally, plan.reading).relative_error
        if not relative_error:
            return None
        return replace(Baseline.of(tally), kind="mean", factor=relative_error**2 * tally.samples)

    def short_run(self, model: Model, plan: Plan, rng: Rng, seconds: float = PILOT_SECONDS) -> Tally:
        return pilot(self, model, plan, rng, lambda t: max(t.work, t.samples) * plan.seconds_per_work >= seconds)
