"""The form that `fixed_effort` takes on a `Process` for a long `MeanTime`, and for a rare set in the `LongRun`.

What a generator yields is not its whole state, so nothing can be said to regenerate. But once a run has forgotten its
start, it enters a rare set at a steady rate λ, and splitting measures that rate on a short run. With a warm-up w, the
chance s that the set is not entered within it, and the mean time c in the set that an entry brings,

    MeanTime = w + s / λ,        LongRun = λ c / (1 + λ c).

Both hold up to a relative error of about the chance that the short run enters at all, which is part of the interval.
Where that is not small the question is not rare, and plain runs answer it.
"""

import math
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from typing import Any, cast

import numpy as np

from raresim_dist.caveats import Caveat
from raresim_dist.errors import InputError, NotApplicableError
from raresim_dist.estimators.base import Estimator, Plan
from raresim_dist.estimators.long_run.batch_means import BatchMeans
from raresim_dist.estimators.long_run.mixing import DROPPED, LEAST_PILOT, Pilot, run_pilot
from raresim_dist.estimators.long_run.survey import MixingSurvey, survey_of
from raresim_dist.estimators.paths.fixed_effort import FixedEffort
from raresim_dist.estimators.simulators.crude import CrudeSimulatedPaths
from raresim_dist.estimators.simulators.splitting import ReplayedFixedEffort
from raresim_dist.estimators.simulators.window import SplitInWindow, Window
from raresim_dist.models.base import Model
from raresim_dist.models.chains import LongRun, MeanTime, Reach
from raresim_dist.models.chains.process import Process, SimulatedMeanTime, SimulatedPaths
from raresim_dist.statistics.sample import Sample
from raresim_dist.streams import Array, Rng

_COMMON = 0.01  # the chance that a short run enters, above which plain runs cost no more than splitting
_FEWEST_ENTERING = 3  # of the survey's runs, which shows a chance of about that size
_LEAST_BATCH = 256  # steps; the survey tests no batch of under half as many, so one below this may be needlessly long

# Judgements.
_TRIED_PATHS, _TRIED_STEPS = 4, 15_000  # if all reach the target within so many steps, no survey is needed
_LEAST_LEAD, _NEW_LEAD = 1.5, 2.0  # in median rises: the lead that is accepted, and the next that is tried
_MOST_WINDOWS = 4  # that are tried
_EARLY_PATHS = 16  # in each of a replication's two estimates of s


@dataclass(frozen=True)
class _ByEntries(Estimator):
    settings: FixedEffort

    def objection(self, model: Any) -> str | None:
        return ReplayedFixedEffort(self.settings).why_not(self._short_run(model, 1))

    def sample(self, model: Any, plan: Plan, rng: Rng, n: int) -> Sample:
        if "window" not in plan.data:
            return self._plain.sample(model, plan, rng, n)
        window = Window(**plan["window"])
        run = plan.derived("run", lambda: self._short_run(model, window.end))
        return self._answers(model, plan, rng, SplitInWindow(self.settings, window).sample(run, plan, rng, n))

    def findings(self, model: Model, plan: Plan, totals: Mapping[str, Array], samples: int) -> dict[str, Any]:
        return ReplayedFixedEffort(self.settings).findings(model, plan, totals, samples)

    @property
    @abstractmethod
    def _plain(self) -> Estimator:
        """For a question that is not rare."""

    @abstractmethod
    def _short_run(self, model: Any, time: float) -> SimulatedPaths:
        """Whether the set is entered by this time."""

    @abstractmethod
    def _answers(self, model: Any, plan: Plan, rng: Rng, rates: Sample) -> Sample:
        """The replications, from those of the window."""

    def _by_plain_runs(self, model: Model, rng: Rng, work: float, why: str = "the set is not rare") -> Plan:
        plan = self._plain.prepare(model, rng)
        return replace(plan, work=work + plan.work, extra={"method": f"plain runs, since {why}", **plan.extra})

    def _by_rate(self, model: Model, survey: MixingSurvey, rng: Rng) -> Plan:
        """The survey's runs observe the set. The window grows until the paths that enter in it have risen in it."""
        if np.count_nonzero(survey.pilot(rng).run_means) >= _FEWEST_ENTERING:
            return self._by_plain_runs(model, rng, survey.stepper.work)
        pilot = survey.mixed_pilot(rng)
        _check_variables(pilot)
        settling = DROPPED * _shortest_batch(pilot, rng)
        warm_up, lead, work = _first_time(pilot) + settling, settling / 2, float(survey.stepper.work)
        for _ in range(_MOST_WINDOWS):
            window = Window(warm_up, warm_up + lead, warm_up + 2 * lead + settling, isinstance(model, LongRun))
            splitting = SplitInWindow(self.settings, window)
            plan = splitting.prepare(self._short_run(model, window.end), rng)
            work, chance, rise = work + plan.work, math.exp(plan["log_chance"]), float(np.median(splitting.rises))
            if chance > _COMMON:
                return self._by_plain_runs(model, rng, work)
            if lead >= _LEAST_LEAD * rise:
                return replace(
                    plan,
                    data={**plan.data, "window": asdict(window)},
                    work=work,
                    reading=replace(plan.reading, bias=chance),
                    extra={**plan.extra, "window": [window.begin, window.end]},
                    warnings=[*plan.warnings, *pilot.warnings(), _about_window(window)],
                )
            lead = _NEW_LEAD * rise
        raise NotApplicableError(f"the rise to the set takes ever longer, and {rise:.3g} in runs of {window.end:.3g}")


class ReplayedMeanTime(_ByEntries):
    models = (SimulatedMeanTime,)

    def objection(self, model: SimulatedMeanTime) -> str | None:
        if callable(cast(MeanTime, model.question).target):
            return "model.target: no importance can be derived from a Python function; write it as an expression"
        return super().objection(model)

    def prepare(self, model: SimulatedMeanTime, rng: Rng) -> Plan:
        work = 0.0
        for _ in range(_TRIED_PATHS):
            trial = CrudeSimulatedPaths(_TRIED_STEPS).sample(model, Plan(), rng, 1)
            work += trial.work
            if trial.truncated:
                break
        else:
            return self._by_plain_runs(model, rng, work)
        try:
            plan = self._by_rate(model, _survey_of_target(model, rng), rng)
        except NotApplicableError as refusal:
            try:
                plan = self._by_plain_runs(model, rng, 0, f"splitting declined: {refusal}")
            except NotApplicableError as second:
                raise NotApplicableError(f"{refusal}; and without splitting, {second}") from None
        return replace(plan, work=work + plan.work)

    @property
    def _plain(self) -> Estimator:
        is_default = self.settings.max_steps == FixedEffort.max_steps
        return CrudeSimulatedPaths() if is_default else CrudeSimulatedPaths(self.settings.max_steps)

    def _short_run(self, model: SimulatedMeanTime, time: float) -> SimulatedPaths:
        target = cast(MeanTime, model.question).target
        return SimulatedPaths(Reach(model.process, target=target, time=time), model.process)

    def _answers(self, model: SimulatedMeanTime, plan: Plan, rng: Rng, rates: Sample) -> Sample:
        """The window has measured s λ, so the numerator needs s², which is a product of independent estimates."""
        warm_up, n = plan["window"]["warm_up"], len(rates.values)
        run = plan.derived("warm-up", lambda: self._short_run(model, warm_up))
        early = self._plain.sample(run, plan, rng, 2 * _EARLY_PATHS * n)
        squares = (1 - early.values).reshape(n, 2, _EARLY_PATHS).mean(axis=2).prod(axis=1)
        return replace(
            rates,
            values=squares + warm_up * rates.values * math.exp(rates.log_scale),
            log_scale=0.0,
            denominators=rates.values,
            denominator_log_scale=rates.log_scale,
            work=rates.work + early.work,
        )


class ReplayedLongRun(_ByEntries):
    models = (LongRun,)

    def why_not(self, model: Model) -> str | None:
        if isinstance(model, LongRun) and not isinstance(model.system, Process):
            return Estimator.why_not(self.settings, model)
        return super().why_not(model)

    def objection(self, model: LongRun) -> str | None:
        if not model.is_probability:
            return "model.observe: it needs a set, such as n >= 30; try batch_means"
        return super().objection(model)

    def prepare(self, model: LongRun, rng: Rng) -> Plan:
        survey = survey_of(model, rng, None)
        has_entered = survey.pilot(rng).run_means.any()
        try:
            return self._by_rate(model, survey, rng)
        except NotApplicableError as refusal:
            if not has_entered:
                raise NotApplicableError(f"{refusal}; batch_means needs no splitting, but must meet the set") from None
            return self._by_plain_runs(model, rng, survey.stepper.work, f"splitting declined: {refusal}")

    @property
    def _plain(self) -> Estimator:
        return BatchMeans(max_steps=max(self.settings.max_steps, BatchMeans.max_steps))

    def _short_run(self, model: LongRun, time: float) -> SimulatedPaths:
        process = cast(Process, model.system)
        return SimulatedPaths(Reach(process, target=model.observe, time=time, importance=model.importance), process)

    def _answers(self, model: LongRun, plan: Plan, rng: Rng, rates: Sample) -> Sample:
        return replace(rates, denominators=1 + rates.values * math.exp(rates.log_scale))


def _survey_of_target(model: SimulatedMeanTime, rng: Rng) -> MixingSurvey:
    survey = survey_of(LongRun(model.process, observe=cast(MeanTime, model.question).target), rng, None)
    try:
        survey.pilot(rng)
    except InputError as error:  # it need not go on beyond the target
        raise NotApplicableError(f"a long run failed: {error}") from None
    return survey


def _check_variables(pilot: Pilot) -> None:
    """The time and a counter never settle, so a set that depends on them has no steady rate."""
    question = pilot.stepper.model
    counters = {name for name, counts in zip(pilot.stepper.names, pilot.counters, strict=True) if counts}
    used = sorted((counters | {"t"}).intersection(question.variables_of(question.source("observe"))))
    if used and not callable(question.source("observe")):  # a function may be given variables that it does not use
        raise NotApplicableError(f"the set depends on {used[0]}, which only ever moves one way")


def _shortest_batch(pilot: Pilot, rng: Rng) -> float:
    """Every copy replays the warm-up. So where the survey's shortest batches passed, shorter ones are tested too."""
    if pilot.steps >= _LEAST_BATCH:
        return pilot.batch
    try:
        short = run_pilot(pilot.stepper, rng, LEAST_PILOT)
    except NotApplicableError:
        return pilot.batch
    return pilot.batch if short.unsettled.any() else min(short.batch, pilot.batch)


def _first_time(pilot: Pilot) -> float:
    """The latest time of a first state, from which the pilot's clocks count."""
    names = pilot.stepper.names
    return float(pilot.coordinates[:, 0, names.index("t")].max()) if "t" in names else 1.0


def _about_window(window: Window) -> Caveat:
    finding = f"the rate of entries into the set was measured between the times {window.begin:.4g} and {window.end:.4g}"
    consequence = "the estimate is wrong if the simulator ages, or has a slower cycle or mode that the pilot missed"
    return Caveat("extrapolated", finding, consequence, "if it may, compare with crude on a set that is less rare")
