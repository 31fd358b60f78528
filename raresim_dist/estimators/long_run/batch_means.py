"""Long-run means from independent runs, each with its warm-up."""

import math
from dataclasses import dataclass

import numpy as np

from raresim_dist.caveats import Caveat
from raresim_dist.errors import NotApplicableError, real, whole_number
from raresim_dist.estimators.base import Estimator, Plan
from raresim_dist.estimators.forms import has_forms
from raresim_dist.estimators.long_run.mixing import DROPPED, LEAST_PILOT, Pilot
from raresim_dist.estimators.long_run.simulated_runs import run_stepper
from raresim_dist.estimators.long_run.survey import survey_of
from raresim_dist.estimators.long_run.traps import Trap
from raresim_dist.estimators.paths.fixed_effort import FixedEffort
from raresim_dist.models.base import Model
from raresim_dist.models.chains.long_run import LongRun
from raresim_dist.models.chains.question import CUT
from raresim_dist.statistics.reading import Reading
from raresim_dist.statistics.sample import Sample
from raresim_dist.streams import Array, Rng

# In batches. The warm-up is twice that which the pilot found enough, and takes a sixth of the work.
WARM_UP, LENGTH = 2 * DROPPED, 48
_STRETCH = 0.5  # the most by which a run's warm-up is longer, at random, so that no period of the chain gives a bias

# Judgements, in units of the pilot's batch.
_AFTER_REST = 256  # batches; runs that come to rest cost no more for it, and the slowest of them must be waited for
_WHEN_UNMIXED = 1 / 8  # of a batch; the interval is wide in any case, so longer runs would be wasted


@has_forms
@dataclass(frozen=True)
class BatchMeans(Estimator):
    """The time average of a long run after a warm-up, with both lengths chosen by a pilot of batch means.

    The pilot doubles 16 runs until the means of neighbouring batches are nearly uncorrelated. Replications must be
    independent, so each is then a run of its own: it drops 8 to 12 batches and gives (1/T) ∫ observe over the next 48.
    What may be left of the start's effect is part of the standard error. It needs nothing but steps, so it serves
    `LongRun` on any chain. Kroese, Taimre and Botev, "Handbook of Monte Carlo Methods", section 8.3.2 and Remark 8.3.1.

    When it fails
    -------------
    Like `crude`, which is the same method, it needs about 1/p steps to meet a set of probability p. A chain that does
    not settle within the pilot is refused. A second mode that the pilot has not met is looked for; if one is too slow
    to be run through, the result has a warning and an interval that spans both.

    Parameters
    ----------
    warm_up : float, optional
        The least time that a run drops; steps, in discrete time. By default the pilot chooses it.
    length : float, optional
        The time over which a run is averaged. By default the pilot chooses it.
    pilot : int, optional
        The most steps of the pilot. By default a few seconds' worth.
    max_steps : int
        A run is cut short, and reported, after so many steps.

    Examples
    --------
    >>> from raresim_dist import estimate
    >>> round(estimate("mm1_number", BatchMeans(), relative_error=0.005).estimate, 1)
    2.0
    """

    warm_up: float | None = None
    length: float | None = None
    pilot: int | None = None
    max_steps: int = 10**8

    models = (LongRun,)
    shares_plans = True

    def __post_init__(self) -> None:
        self._set(max_steps=whole_number("max_steps", self.max_steps))
        if self.warm_up is not None:
            self._set(warm_up=real("warm_up", self.warm_up, least=0))
        if self.length is not None:
            self._set(length=real("length", self.length, above=0))
        if self.pilot is not None:
            self._set(pilot=whole_number("pilot", self.pilot, least=LEAST_PILOT))

    def is_contender(self, model: Model) -> bool:
        """Not for a set of a `Process`, where `fixed_effort` makes these same runs unless the set is rare."""
        return FixedEffort().why_not(model) is not None

    def prepare(self, model: LongRun, rng: Rng) -> Plan:
        survey = survey_of(model, rng, self.pilot)
        plan = self._sized(survey.pilot(rng), survey.traps(rng), survey.limit)
        if (plan.work_per_sample or 0) > self.max_steps / 2:
            cause = f"a run would take about {plan.work_per_sample:,.0f} steps"
            raise NotApplicableError(f"estimator.max_steps: is {self.max_steps:,}, but {cause}; raise it")
        return plan

    def sample(self, model: LongRun, plan: Plan, rng: Rng, n: int) -> Sample:
        stepper = plan.derived("stepper", lambda: run_stepper(model))
        before = stepper.work
        runs, times = stepper.started(rng, n), window(plan, rng, n)
        integrals = stepper.integrals(runs.look(rng, times, self.max_steps), times)
        means = (integrals[:, 1] - integrals[:, 0]) / plan["length"]
        return Sample(means, stepper.work - before, truncated=int(np.count_nonzero(runs.outcomes == CUT)))

    def _sized(self, pilot: Pilot, traps: list[Trap], limit: float) -> Plan:
        """Runs that are long enough for all that was met, or else an interval that allows for it."""
        traps = [trap for trap in traps if pilot.tells_apart(trap.mean, trap.time)]
        too_slow = [trap for trap in traps if trap.is_too_slow(pilot, limit)]
        crossed = [] if too_slow else traps
        batch = max([_batch(pilot), *(2 * trap.time for trap in crossed)])
        warm_up, length = WARM_UP * batch if self.warm_up is None else self.warm_up, self.length or LENGTH * batch
        warnings, doubt = _about_mixing(pilot, too_slow)
        excesses = [(abs(trap.mean - pilot.mean) * trap.time, trap.time) for trap in crossed]
        left = sum([pilot.left_of_start(warm_up), *(excess * math.exp(-warm_up / time) for excess, time in excesses)])
        size = max(abs(pilot.mean), pilot.error, left / length) or math.inf
        leverage = max((excess for excess, _ in excesses), default=0.0) / length / size
        batches = (warm_up * (1 + _STRETCH / 2) + length) / pilot.batch
        steps = max(pilot.steps * (pilot.times.shape[1] if pilot.has_ended else batches), 1.0)
        return Plan(
            {"warm_up": warm_up, "length": length},
            pilot.stepper.work,
            Reading(bias=max(left / length, doubt) / size, leverage=leverage),
            extra={"warm_up": warm_up, "length": length},
            warnings=[*pilot.warnings(), *warnings],
            seconds_per_work=pilot.stepper.seconds,
            work_per_sample=steps,
            seconds_per_call=steps * pilot.stepper.seconds_per_call,
        )


def window(plan: Plan, rng: Rng, n: int) -> Array:
    """The times between which each of `n` runs is averaged."""
    return plan["warm_up"] * (1 + _STRETCH * rng.random((n, 1))) + [0, plan["length"]]


def _batch(pilot: Pilot) -> float:
    if pilot.has_ended:
        return _AFTER_REST * pilot.batch
    return _WHEN_UNMIXED * pilot.batch if pilot.unsettled[0] else pilot.batch


def _about_mixing(pilot: Pilot, traps: list[Trap]) -> tuple[list[Caveat], float]:
    """The warning, and by how much the answer may differ from the pilot's mean."""
    findings = []
    for trap in traps:
        if math.isfinite(trap.mean):
            findings.append((abs(trap.mean - pilot.mean), f"{trap}, with observe at about {trap.mean:.3g}"))
        else:
            findings.append((abs(pilot.mean), str(trap)))
    if not pilot.has_ended and pilot.unsettled[0]:
        means = pilot.run_means
        found = f"runs from the start keep apart, with means from {means.min():.3g} to {means.max():.3g}"
        findings.append((float(np.abs(means - pilot.mean).max()), found))
    if not findings:
        return [], 0.0
    doubt, finding = max(findings)
    consequence = "it has several closed classes or slow modes, and the interval is widened to span them"
    cure = "bound the chain so that truncation can solve it, or run batch_means with a larger estimator.pilot"
    return [Caveat("slow_mixing", finding, consequence, cure)], doubt
