"""Finite differences."""

import math
from dataclasses import dataclass, replace
from typing import cast

import numpy as np

from raresim_dist.errors import InputError, real
from raresim_dist.estimators.base import Plan
from raresim_dist.estimators.derivatives.smoothness import why_stepwise
from raresim_dist.estimators.derivatives.stencil import Stencil, StepSearch
from raresim_dist.estimators.derivatives.sums import BySums, Term, WeightedSum
from raresim_dist.estimators.derivatives.trials import Trials
from raresim_dist.models.base import Model
from raresim_dist.models.derivative import Argument, Derivative
from raresim_dist.models.scored import Scored
from raresim_dist.streams import Rng

_GLANCE, _GLANCE_POINTS = 0.01, 16  # a step, and the points at which it is tried


@dataclass(frozen=True)
class Differences(BySums):
    """Finite differences on common random numbers: answer the question at five values of the argument.

        f′(θ) ≈ (8 (f(θ + h) − f(θ − h)) − (f(θ + 2h) − f(θ − 2h))) / 12h

    It needs nothing of the model but an estimator, so it serves every argument of every question. A pilot chooses h,
    and takes out the exponential trend of a rare probability, which allows long steps. The run measures how far the
    formula on three points is from this one, and that is part of the standard error. `extra` has the `steps`.
    Kroese, Taimre and Botev, "Handbook of Monte Carlo Methods", section 11.2.

    When it fails
    -------------
    Each argument of a gradient costs four more runs. If the bias alone exceeds the error that was asked for, the cell
    ends as `exhausted`; give a smaller `step`. It declines where the answer is a step function of the argument.

    Parameters
    ----------
    estimator : str or Estimator
        The one for the question itself.
    step : float, optional
        h, in the units of the argument. By default the pilot chooses it.

    Examples
    --------
    >>> from raresim_dist import estimate
    >>> from raresim_dist.models import Derivative, Expectation
    >>> square = Expectation({"x": {"dist": "norm", "loc": 3}}, "x**2")
    >>> round(estimate(Derivative(square, "inputs.x.loc"), Differences()).estimate, 2)
    6.0
    """

    step: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.step is not None:
            self._set(step=real("step", self.step, above=0))

    def objection(self, model: Derivative) -> str | None:  # type: ignore[override]
        reasons = (why_stepwise(model, argument) for argument in model.arguments)
        return next(filter(None, reasons), None) or super().objection(model)

    def prepare(self, model: Derivative, rng: Rng) -> Plan:
        trials = Trials(self.inner, model.question, rng)
        stencils = [self._stencil(model, argument, trials, rng) for argument in model.arguments]
        count = trials.batch if all(one.is_in_step for one in stencils) else 4 * trials.batch  # the farthest get 1/4
        first, centre = stencils[0], trials.centre.run
        pilot = trials.unit * np.array([first.series[0].mean(), (first.weights @ first.series).mean()])
        plan = self._plan(model, centre, count, [_sum(stencil, count) for stencil in stencils], trials.work, pilot)
        if first.has_trend and not first.is_in_step:  # it is then no more precise than the answer itself
            plan = replace(
                plan, reading=replace(plan.reading, least_variance=centre.plan.reading.least_variance / count)
            )
        steps = {one.axis.argument.key: abs(one.step * one.axis.speed) for one in stencils}
        return replace(plan, extra={**plan.extra, "steps": steps})

    def _stencil(self, model: Derivative, argument: Argument, trials: Trials, rng: Rng) -> Stencil:
        carried = trials.centre.run.shares_plan and not argument.is_horizon
        search = StepSearch(argument, trials.centre, lambda value: trials.at(model.at(argument.key, value), carried))
        return search.with_step(self.step) if self.step else search.best(_caution(model, argument, rng))

    def _question(self, model: Derivative, place: int, where: float) -> Model:
        return model.at(model.arguments[place].key, where)


def _caution(model: Derivative, argument: Argument, rng: Rng) -> float:
    """Below 1 if 1% of the argument moves a score by more than 1% of its way to the level.

    A first step would otherwise lead to an event so rare that looking for it takes long.
    """
    question = model.question.asked()
    if not isinstance(question, Scored) or question.why_not_scored() or question.is_costly or argument.number.law:
        return 1.0
    try:
        moved = model.at(argument.key, argument.value + argument.sides[0] * _GLANCE * argument.unit).asked()
        points = question.draw_points(rng, _GLANCE_POINTS)
        here, there = (one.unchecked(points) - one.level for one in (question, cast(Scored, moved)))
    except InputError:
        return 1.0
    shift, way = np.median(np.abs(there - here)), np.median(np.abs(here))
    return float(_GLANCE * way / shift) if shift > 2 * _GLANCE * way > 0 else 1.0


def _sum(stencil: Stencil, count: int) -> WeightedSum:
    shares = np.ones(5) if stencil.is_in_step else stencil.uneven_shares
    weights, bias_weights = stencil.weights.tolist(), stencil.bias_weights.tolist()
    terms = [
        Term(stencil.axis.at(node * stencil.step), trial.run, math.ceil(share * count), weight, bias_weight)
        for node, trial, share, weight, bias_weight in zip(
            stencil.axis.nodes, stencil.trials, shares, weights, bias_weights, strict=True
        )
    ]
    return WeightedSum(terms[1:], weights[0], bias_weights[0])
