"""The pathwise derivative."""

from dataclasses import dataclass

import numpy as np

from raresim_dist.errors import InputError, NotApplicableError
from raresim_dist.estimators.auto import Auto
from raresim_dist.estimators.base import Estimator, Plan
from raresim_dist.estimators.derivatives.smoothness import is_transparent, why_jumpy
from raresim_dist.estimators.derivatives.sums import BySums, Term, WeightedSum
from raresim_dist.estimators.derivatives.trials import Trials
from raresim_dist.models.base import Model
from raresim_dist.models.derivative import Argument, Derivative
from raresim_dist.streams import Array, Rng

# In the argument's unit. At the first of the short steps, rounding and the formula's own error are both near 1e-10.
_SHORT_STEPS = (1e-5, 1e-7, 1e-3, 1e-9, 1e-11)
_LONG_STEPS = (0.04, 0.01)  # judgements: long enough to meet a jump, and short enough to see little else
_AGREEMENT = 1e-3  # relative, between the slopes of a batch over a short step and over a quarter of it
_CURE = "try differences"


@dataclass(frozen=True)
class Pathwise(BySums):
    """The pathwise derivative, or infinitesimal perturbation analysis: differentiate each replication itself.

    If a replication H(U, θ) is continuous in θ for fixed random numbers U, then (E H)′ = E ∂H/∂θ, with no bias and
    mostly with little variance. ∂H/∂θ is taken over a step so short that only rounding is left, so a Python function
    serves as well as a formula. It works with any estimator that keeps its random numbers in step, such as `sobol`,
    `multilevel` and `batch_means`. Kroese, Taimre and Botev, "Handbook of Monte Carlo Methods", section 11.3.

    When it fails
    -------------
    It would miss what the jumps of H contribute, so it declines an indicator, a comparison, a set that ends a path
    and a discrete law. The jumps of a Python function are looked for by a pilot, which can miss a rare one; `auto`
    therefore gives a function to `differences`.

    Parameters
    ----------
    estimator : str or Estimator
        The one for the question itself.

    Examples
    --------
    >>> from raresim_dist import estimate
    >>> from raresim_dist.models import Derivative, Expectation
    >>> excess = Expectation({"x": {"dist": "expon"}, "k": 1}, "max(x - k, 0)")
    >>> round(estimate(Derivative(excess, "inputs.k"), Pathwise()).estimate, 2)  # −1/e
    -0.37
    """

    def objection(self, model: Derivative) -> str | None:  # type: ignore[override]
        for argument in model.arguments:
            if cause := why_jumpy(model, argument):
                return f"pathwise would be biased in {argument.key}: {cause}; {_CURE} or score_function"
            if argument.is_horizon:
                return f"model.by: a path takes other steps as {argument.key} changes; {_CURE}"
            if len(argument.sides) < 2:
                return f"model.by: {argument.key} is at a bound; {_CURE}"
        if reason := super().objection(model):
            return reason
        return None if self._in_step(model) else f"its estimator does not keep its random numbers in step; {_CURE}"

    def is_contender(self, model: Model) -> bool:
        """On a `Diffusion` the slopes of a coarse and a fine path are seldom but far apart, which is slow to show."""
        return isinstance(model, Derivative) and is_transparent(model) and model.question.asked() is model.question

    def prepare(self, model: Derivative, rng: Rng) -> Plan:
        estimator = self._in_step(model)
        assert estimator
        trials = Trials(estimator, model.question, rng)
        centre, count = trials.centre, trials.batch
        if not centre.run.shares_plan or np.count_nonzero(centre.series) < len(centre.series):
            raise NotApplicableError(f"hardly any replication of the pilot gained anything; {_CURE}")
        sums, slopes = [], []
        for argument in model.arguments:
            step, slope = _short_step(model, argument, trials)
            if not is_transparent(model):
                _look_for_jumps(model, argument, trials, slope)
            low, high = argument.value - step, argument.value + step
            runs = {where: centre.run.carried_to(model.at(argument.key, where)) for where in (low, high)}
            weights = {low: 1 / (low - high), high: 1 / (high - low)}
            sums.append(WeightedSum([Term(where, run, count, weights[where]) for where, run in runs.items()]))
            slopes.append(slope.mean() / argument.unit)
        pilot = trials.unit * np.array([centre.series.mean(), slopes[0]])
        return self._plan(model, centre.run, count, sums, trials.work, pilot)

    def _in_step(self, model: Derivative) -> Estimator | None:
        if isinstance(inner := self.inner, Auto):
            return inner.among(model.question.asked(), lambda one: one.shares_plans)
        return inner if inner.shares_plans else None

    def _question(self, model: Derivative, place: int, where: float) -> Model:
        return model.at(model.arguments[place].key, where)


def _slopes(model: Derivative, argument: Argument, trials: Trials, step: float) -> Array:
    """For each batch of the trials, over this share of the argument's unit."""
    low, high = (argument.value + side * step * argument.unit for side in (-1, 1))
    try:
        below, above = (trials.at(model.at(argument.key, where), carried=True).series for where in (low, high))
    except InputError as error:
        raise NotApplicableError(f"{argument.key} is too near a bound ({error}); {_CURE}") from None
    return (above - below) * argument.unit / (high - low)


def _short_step(model: Derivative, argument: Argument, trials: Trials) -> tuple[float, Array]:
    """One at which the slopes no longer depend on it, in the argument's own units; and those slopes."""
    for step in _SHORT_STEPS:
        slopes, finer = (_slopes(model, argument, trials, one) for one in (step, step / 4))
        if np.abs(slopes - finer).max() <= _AGREEMENT * np.abs(slopes).mean():
            return step * argument.unit, slopes
    cause = "the replications jump, or are noisy in their last digits"
    raise NotApplicableError(f"pathwise finds no steady slope in {argument.key}: {cause}; {_CURE}")


def _look_for_jumps(model: Derivative, argument: Argument, trials: Trials, slopes: Array) -> None:
    """As a step shrinks, its slopes come nearer to these if there is at most a kink, and scatter if there are jumps."""
    far, near = (np.mean((_slopes(model, argument, trials, step) - slopes) ** 2) for step in _LONG_STEPS)
    if near > far / 2 and near > _AGREEMENT**4 * np.mean(slopes**2):
        raise NotApplicableError(f"pathwise would be biased in {argument.key}: the replications jump; {_CURE}")
