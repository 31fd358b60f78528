"""What every search does around its own method.

Preparing runs independent starts, compares their points on common random numbers, and refines the best. Sampling then
measures the objective there, so the luck that chose the point is not in the estimate.
"""

import functools
import math
from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from raresim_dist import meter
from raresim_dist.caveats import Caveat
from raresim_dist.errors import InputError, whole_number
from raresim_dist.estimators.auto import Auto
from raresim_dist.estimators.base import Estimator, Interim, Plan, Sample, evaluate_all
from raresim_dist.estimators.nested.inner import Inner
from raresim_dist.estimators.optima.landscape import Landscape
from raresim_dist.estimators.optima.local import descend, tighten
from raresim_dist.estimators.optima.verdicts import verdict_on
from raresim_dist.models.base import Settled
from raresim_dist.models.optima.optimum import Asked, Optimum
from raresim_dist.statistics.tally import Tally
from raresim_dist.streams import Array, Rng

# Judgements, which trade the cost of a search against the chance that it ends in a lesser optimum.
_STARTS, _STARTS_IF_COSTLY = 8, 3
_SECONDS = 1.0  # nominal, of one start
_FOR_EACH_VALUE, _MOST = (25, 4000), 300_000  # points of one start
_LOCAL = 200  # points of a local search, for each real variable
_EFFORT, _MARGIN = 25.0, 4.0  # with which the ends of the starts are compared; the margin is in standard errors
_REFINING_STEP = 0.02
_SAME, _SAME_IF_LIMITED = 1e-6, 0.01  # relative; values that differ by no more agree

_KEPT = 24  # pairs of work and cost that a start reports
_STREAM_WORD = 2**31


@dataclass(frozen=True)
class Start:
    """How one ended. With no feasible point, `point` is NaN and `progress` is empty."""

    point: Array
    work: float
    evaluations: float
    progress: Sequence[Sequence[float]]

    @classmethod
    def of(cls, landscape: Landscape) -> "Start":
        point = np.full(landscape.space.width, np.nan) if landscape.best is None else landscape.best
        kept = np.unique(np.geomspace(1, len(landscape.progress) or 1, _KEPT).round().astype(int)) - 1
        progress = [landscape.progress[place] for place in kept] if landscape.progress else []
        return cls(point, landscape.work, landscape.evaluations, progress)

    @classmethod
    def from_row(cls, row: Array) -> "Start":
        pairs = row[2 : 2 + 2 * _KEPT].reshape(-1, 2)
        return cls(row[2 + 2 * _KEPT :], row[0], row[1], pairs[~np.isnan(pairs[:, 0])].tolist())

    def row(self) -> Array:
        padding = np.full(2 * (_KEPT - len(self.progress)), np.nan)
        return np.concatenate([[self.work, self.evaluations], np.ravel(self.progress), padding, self.point])


@dataclass(frozen=True)
class Search(Estimator):
    starts: int | None = None
    evaluations: int | None = None

    models = (Optimum,)

    def __post_init__(self) -> None:
        if self.starts is not None:
            self._set(starts=whole_number("starts", self.starts, most=10**4))
        if self.evaluations is not None:
            self._set(evaluations=whole_number("evaluations", self.evaluations, least=20, most=10**9))

    @abstractmethod
    def search(self, landscape: Landscape, rng: Rng, most: int) -> None:
        """One start, which tries about `most` points. The landscape keeps the best."""

    def finish(self, landscape: Landscape, most: int) -> None:
        if landscape.best is not None:
            descend(landscape, landscape.best, min(most, _LOCAL * int(landscape.space.is_real.sum())), _REFINING_STEP)

    def prepare(self, model: Optimum, rng: Rng) -> Plan:
        judge, ended = Landscape(model, rng.child()), list[Start]()
        try:
            ended = self._starts(model, rng, judge, ended)
            with meter.costing(0) as bill:
                plan = _chosen(model, ended, judge, rng)
                bill(plan.work - sum(start.work for start in ended))
        except meter.BudgetSpent as spent:
            spent.best = _interim(model, ended, judge)
            raise
        return plan

    def sample(self, model: Optimum, plan: Plan, rng: Rng, n: int) -> Sample:
        assert isinstance(model.goal, Asked), "a formula's value is settled"
        at_best = functools.partial(model.goal.at, np.array(plan["point"]))
        return plan.derived("run", lambda: Inner.from_data(Auto(), at_best(), plan["run"])).sample(rng, n)

    def _starts(self, model: Optimum, rng: Rng, judge: Landscape, ended: list[Start]) -> list[Start]:
        """They spread over the workers, unless a cap on the work needs them in order. `ended` gains those done here."""
        count = self.starts or (_STARTS_IF_COSTLY if is_costly(judge) else _STARTS)
        streams = np.floor(rng.random((count, 2)) * _STREAM_WORD)
        start = functools.partial(self._start, model, self.evaluations or affordable(judge), ended)
        with meter.costing(0) as bill:
            if meter.work_left() < math.inf:
                rows = np.array([start(stream) for stream in streams])
            else:
                rows = evaluate_all("start", start, streams, 2 + 2 * _KEPT + model.space.width)
            bill(rows[:, 0].sum())
        return [Start.from_row(row) for row in rows]

    def _start(self, model: Optimum, most: int, ended: list[Start], stream: Array) -> Array:
        rng = Rng(int(stream[0]) * _STREAM_WORD + int(stream[1]))
        landscape = Landscape(model, rng.child())
        try:
            self.search(landscape, rng, most)
            self.finish(landscape, most)
        finally:
            ended.append(Start.of(landscape))
        if landscape.best is None and landscape.refusal:
            raise InputError("model", f"no estimator serves one of its questions: {landscape.refusal}")
        return ended[-1].row()


def affordable(landscape: Landscape) -> int:
    """The points of one start."""
    least, most = (each * landscape.space.width for each in _FOR_EACH_VALUE)
    return int(np.clip(_SECONDS / landscape.seconds, least, max(min(most, _MOST), least)))


def is_costly(landscape: Landscape) -> bool:
    """Whether a start has too few points for a population."""
    return affordable(landscape) < 4 * _FOR_EACH_VALUE[0] * landscape.space.width


def _chosen(model: Optimum, starts: Sequence[Start], judge: Landscape, rng: Rng) -> Plan:
    points = np.array([start.point for start in starts if start.progress])
    if not len(points):
        cause = f"none of the {sum(start.evaluations for start in starts):,.0f} points that were tried is feasible"
        raise InputError("model.subject_to", f"{cause}; the problem may be infeasible, or need narrower ranges in over")
    judge.renew(_EFFORT, _MARGIN)
    costs, errors = judge.objective(points)
    if judge.is_noisy:  # what a start saw of its own points is flattered by its own noise
        judged = iter(costs.tolist())
        starts = [replace(one, progress=[(one.work, next(judged))]) if one.progress else one for one in starts]
    best, least = points[costs.argmin()], costs.min()
    gained = float(np.median([one.progress[0][1] for one in starts if one.progress])) - least  # the optimum may be 0
    near = max((_SAME_IF_LIMITED if model.limits else _SAME) * abs(least), _SAME * gained, errors[costs.argmin()])
    agreeing = int((costs <= least + near).sum())
    if model.limits:
        for point in points[np.argsort(costs)]:
            tighten(judge, point)
            if judge.best is not None:
                break
    elif judge.is_noisy:
        descend(judge, best, min(affordable(judge), _LOCAL * model.space.width) // 2, _REFINING_STEP)
    best = best if judge.best is None else judge.best
    verdicts = [verdict_on(limit, best, rng) for limit in model.limits]
    plan = _measuring(model, best, judge, rng)
    warnings = [*plan.warnings, *(warning for verdict in verdicts for warning in verdict.warnings)]
    if agreeing == 1 < len(starts):
        finding = f"only one of {len(starts)} starts reached this value"
        warnings.append(Caveat("lone_optimum", finding, "there may be a better one", "raise starts or evaluations"))
    extra, curves = _findings(model, best, starts, judge)
    extra |= {"agreeing": agreeing} | ({"limits": [verdict.findings for verdict in verdicts]} if verdicts else {})
    work = plan.work + judge.work + sum(start.work for start in starts) + sum(one.work for one in verdicts)
    return replace(plan, work=work, extra=extra, curves=curves, warnings=warnings)


def _measuring(model: Optimum, point: Array, judge: Landscape, rng: Rng) -> Plan:
    if not isinstance(model.goal, Asked):
        value = judge.value_of(float(judge.objective(point[None])[0][0]))
        return Plan(settled=Settled(value, "it is the value at the best point that was found"))
    run = Inner.prepared(Auto(), model.goal.at(point), rng.child())
    return replace(run.plan, data={"point": point.tolist(), "run": run.to_data()}, pilot=None)


def _progress(starts: Sequence[Start]) -> list[tuple[float, float]]:
    """The least cost against the work, as if the starts had run one after another."""
    found, before = list[tuple[float, float]](), 0.0
    for start in starts:
        for work, cost in start.progress:
            if not found or cost < found[-1][1]:
                found.append((before + work, cost))
        before += start.work
    return [*found, (before, found[-1][1])] if found and before > found[-1][0] else found


def _findings(
    model: Optimum, point: Array, starts: Sequence[Start], judge: Landscape
) -> tuple[dict[str, Any], dict[str, list[tuple[float, float]]]]:
    curve = [(round(work), judge.value_of(cost)) for work, cost in _progress(starts)]
    works, values = map(list, zip(*curve, strict=True))
    progress = {"work": works, "values": values, "sign": model.sign}
    return {"best": model.space.named(point), "starts": len(starts), "progress": progress}, {"best": list(curve)}


def _interim(model: Optimum, starts: Sequence[Start], judge: Landscape) -> Interim | None:
    """The best point so far. It has a value only if nothing about it needs measuring afresh."""
    if not (feasible := [start for start in starts if start.progress]):
        return None
    best = min(feasible, key=lambda start: start.progress[-1][1])
    extra, curves = _findings(model, best.point, starts, judge)
    value = Settled(judge.value_of(best.progress[-1][1]), "it is the best value so far")
    return Interim(Plan(settled=None if judge.is_noisy or model.limits else value, extra=extra, curves=curves), Tally())
