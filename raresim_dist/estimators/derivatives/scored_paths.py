"""The score function on a chain: plain paths, each with the slope of its own log likelihood.

For a `LongRun` a path is a cycle from the start back to it. With its gain R, its length τ and its score S, the answer
is ℓ = E R / E τ, and the derivative is E[(R − ℓτ) S] / E τ.
"""

import math
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from raresim_dist import meter
from raresim_dist.errors import NotApplicableError
from raresim_dist.estimators.base import Plan, Sample
from raresim_dist.estimators.crude import Crude
from raresim_dist.estimators.derivatives.laws import changes_of, neighbours, scorable
from raresim_dist.estimators.derivatives.results import reading_of, slope_column, with_doubts
from raresim_dist.estimators.nested.inner import Inner
from raresim_dist.models.chains import JumpChain, PathMean, Reach, Recurrence
from raresim_dist.models.chains.long_run import LongRun
from raresim_dist.models.chains.question import Question
from raresim_dist.models.derivative import Derivative
from raresim_dist.streams import Array, Rng

# Judgements.
_PILOT_PATHS, _PILOT_STEPS = 256, 10**4
_MOST_STEPS = 10**6  # of a path, which is then cut and reported
_SECONDS_PER_STEP, _SECONDS_PER_ROUND = 3e-7, 1e-4  # nominal: for one path, and for however few


@dataclass(frozen=True)
class _Step:
    """For each path: where it goes, and after how long. The score gains `scores`, and `drifts` for a unit of time."""

    points: Array
    stays: Array
    scores: Array
    drifts: Array | float = 0.0


class _NoiseSteps:
    def __init__(self, model: Derivative, chain: Recurrence) -> None:
        self._chain, self._changes = chain, []
        for argument in model.arguments:
            below, above, step = neighbours(model, argument)
            low, high = (cast(Question, one).system.noise_laws for one in (below, above))
            self._changes.append(scorable(argument, changes_of(chain.noise_laws, low, high, step)))

    def __call__(self, points: Array, rng: Rng) -> _Step:
        noise = self._chain.draws.sample(rng, len(points))
        values, scores = self._chain.draws.by_name(noise), np.zeros((len(points), len(self._changes)))
        for place, changes in enumerate(self._changes):
            for change in changes:
                scores[:, place] += change.scores(values[change.name].reshape(len(points), -1)[:, change.columns]).sum(
                    1
                )
        return _Step(self._chain.next(np.hstack([points, noise])), np.ones(len(points)), scores)


class _JumpSteps:
    def __init__(self, model: Derivative, chain: JumpChain) -> None:
        self._chain, self._around = chain, [neighbours(model, argument) for argument in model.arguments]
        for argument in model.arguments:
            name = argument.key.rpartition(".")[2]
            question = cast(Question, model.question)
            if not argument.key.startswith("chain.") or question.depends_on(name):
                raise NotApplicableError(f"model.by: {argument.key} is not only in the rates; try differences")

    def __call__(self, points: Array, rng: Rng) -> _Step:
        rates = self._chain.enabled_rates(points)
        if not (is_sound := (np.isfinite(rates) & (rates >= 0)).all(axis=1)).all():
            raise self._chain.fault(points[is_sound.argmin()])
        slopes = np.stack([_slopes(points, *one) for one in self._around], axis=-1)
        if slopes[rates == 0].any():
            raise NotApplicableError("score_function would be biased: a rate moves away from 0; try differences")
        totals, rows = rates.cumsum(axis=1), np.arange(len(points))
        drawn = totals[:, -1] * -np.expm1(-rng.standard_exponential(len(points)))
        kinds = np.minimum((totals <= drawn[:, None]).sum(axis=1), totals.argmax(axis=1))
        with np.errstate(divide="ignore", invalid="ignore"):
            stays = rng.standard_exponential(len(points)) / totals[:, -1]
            scores = np.nan_to_num(slopes[rows, kinds] / rates[rows, kinds, None])
        return _Step(points + self._chain.changes[kinds], stays, scores, -slopes.sum(axis=1))


def _slopes(points: Array, below: object, above: object, step: float) -> Array:
    low, high = (cast(JumpChain, cast(Question, one).system).enabled_rates(points) for one in (below, above))
    return (high - low) / (2 * step)


@dataclass(frozen=True)
class _Paths:
    gains: Array
    lengths: Array
    scores: Array
    work: int
    cut: int


class ScoredPaths:
    """It raises `NotApplicableError` for a model that it cannot serve."""

    def __init__(self, model: Derivative) -> None:
        question = model.question
        if not isinstance(question, LongRun | PathMean | Reach) or question.path_rule.after:
            raise NotApplicableError("on a chain it is for LongRun, PathMean, and Reach with no after; try differences")
        chain, rule = question.system, question.path_rule
        if isinstance(chain, Recurrence):
            self._step: _NoiseSteps | _JumpSteps = _NoiseSteps(model, chain)
        elif isinstance(chain, JumpChain) and chain.continuous and len(chain.programs) == 1 and not rule.steps:
            if reason := question.why_no_transitions():
                raise NotApplicableError(reason)
            self._step = _JumpSteps(model, chain)
        else:
            kinds = "a Recurrence, or a JumpChain in continuous time with fixed changes"
            raise NotApplicableError(f"model.chain: it needs {kinds}; try differences")
        self._model, self._question, self._is_cycle = model, question, isinstance(question, LongRun)
        keys = (None, None, "observe", None) if self._is_cycle else (rule.target, rule.avoid, "running", "final")
        self._program, self._start = question.program(*keys), question.start_point()

    def prepare(self, rng: Rng) -> Plan:
        """Crude's own pilot tells whether there is a steady state, and what plain paths may miss."""
        model, crude = self._model, Inner.prepared(Crude(), self._question, rng).plan
        if crude.settled:
            raise NotApplicableError(f"{crude.settled.reason}, so there is nothing to weigh; try differences")
        paths = self._run(rng, _PILOT_PATHS, _PILOT_STEPS)
        if paths.cut > _PILOT_PATHS // 32 or not np.isfinite(paths.lengths).all():
            ending = "come back to model.start" if self._is_cycle else "end"
            raise NotApplicableError(f"paths do not {ending} within {_PILOT_STEPS:,} steps; try differences")
        places, baseline = range(len(model.arguments)), float(paths.gains.sum() / paths.lengths.sum())
        slopes, hidden = [slope_column(place) for place in places], ["gain", *map(slope_column, places[1:])]
        if self._is_cycle:
            excess = f"(gain / length - {baseline!r})"
            slopes = [f"({slope} - {excess} * timed{place}) / length" for place, slope in enumerate(slopes)]
            reading = reading_of(model, "gain / length", slopes, [*hidden, "length", *(f"timed{k}" for k in places)])
        else:
            slope = float(np.mean((paths.gains - baseline) * paths.scores[:, 0]))
            reading = reading_of(model, "gain", slopes, hidden)
            reading = with_doubts(reading, replace(crude.reading, bias=0.0), 1, slope / baseline if baseline else 0.0)
        return Plan(
            {"baseline": baseline},
            crude.work + paths.work,
            reading,
            warnings=crude.warnings,
            seconds_per_work=_SECONDS_PER_STEP,
            work_per_sample=paths.work / _PILOT_PATHS,
            seconds_per_call=4 * _SECONDS_PER_ROUND * paths.work / _PILOT_PATHS,
        )

    def sample(self, plan: Plan, rng: Rng, n: int) -> Sample:
        paths = self._run(rng, n, _MOST_STEPS + (self._question.path_rule.steps or 0))
        slopes = (paths.gains - plan["baseline"] * paths.lengths) * paths.scores.T
        outputs = {"gain": paths.gains} | {slope_column(place): slopes[place] for place in range(1, len(slopes))}
        if self._is_cycle:
            outputs |= {"length": paths.lengths}
            outputs |= {f"timed{place}": paths.lengths * scores for place, scores in enumerate(paths.scores.T)}
        return Sample(slopes[0], paths.work, truncated=paths.cut, outputs=outputs)

    def _run(self, rng: Rng, n: int, most_steps: int) -> _Paths:
        """Unless they are cycles, all have the length 1."""
        rule, is_timed = self._question.path_rule, self._question.system.continuous
        horizon, discount = (math.inf, 0.0) if self._is_cycle else (rule.horizon, rule.discount)
        (gains, clocks), scores = np.zeros((2, n)), np.zeros((n, len(self._model.arguments)))
        going, points, work = np.arange(n), np.tile(self._start, (n, 1)), 0
        values = self._program(points)
        for _ in range(most_steps):
            step, now = self._step(points, rng), clocks[going]
            stays = np.minimum(step.stays, horizon - now)
            has_moved = (stays == step.stays) & np.isfinite(stays)
            spans = -np.expm1(-discount * stays) / discount if discount and is_timed else stays
            with np.errstate(invalid="ignore"):  # a path that rests for ever gains nothing more, and has no rates
                gains[going] += np.where(values[:, 2] != 0, values[:, 2] * spans * np.exp(-discount * now), 0.0)
                scores[going] += np.nan_to_num(step.drifts * stays[:, None]) + step.scores * has_moved[:, None]
            points, clocks[going] = np.where(has_moved[:, None], step.points, points), now + stays
            values = self._program(points)
            is_hit = has_moved & ((points == self._start).all(axis=1) if self._is_cycle else values[:, 0] != 0)
            has_ended = is_hit | ~has_moved | (values[:, 1] != 0) | (clocks[going] >= horizon)
            last = is_hit if self._question.is_probability and not self._is_cycle else values[:, 3] * has_ended
            gains[going] += last * (np.exp(-discount * clocks[going]) if discount else 1.0)
            meter.spent(len(going))
            work, going, points, values = work + len(going), going[~has_ended], points[~has_ended], values[~has_ended]
            if not len(going):
                break
        return _Paths(gains, clocks if self._is_cycle else np.ones(n), scores, work, len(going))
