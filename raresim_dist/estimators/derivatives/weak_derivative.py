"""Weak derivatives."""

import math
from dataclasses import dataclass, replace

import numpy as np

from raresim_dist.errors import NotApplicableError
from raresim_dist.estimators.base import Plan
from raresim_dist.estimators.derivatives.decomposition import Decomposition, substituted
from raresim_dist.estimators.derivatives.laws import changes_of, neighbours
from raresim_dist.estimators.derivatives.sums import BySums, Term, WeightedSum
from raresim_dist.estimators.derivatives.trials import Trials
from raresim_dist.estimators.nested.batches import BATCH_SECONDS
from raresim_dist.models.base import Model
from raresim_dist.models.derivative import Derivative
from raresim_dist.models.limit_states.of_inputs import OfInputs
from raresim_dist.streams import Rng

_TABLE_BIAS = 1e-4  # relative; the tables of a decomposition are good to about a tenth of this


@dataclass(frozen=True)
class WeakDerivative(BySums):
    """The weak derivative: write the derivative of a law as the difference of two laws, and answer under each.

        (E H(X))′ = c (E H(X⁺) − E H(X⁻)),   where ∂f/∂θ = c (f⁺ − f⁻).

    f⁺ and f⁻ are the positive and the negative part of ∂f/∂θ, tabulated for any family, with an atom where the support
    moves. So H may jump, and the support may move. In a vector, one element at random has the other law. It serves the
    independent inputs of a `LimitState` or an `Expectation`.
    Kroese, Taimre and Botev, "Handbook of Monte Carlo Methods", section 11.5.

    When it fails
    -------------
    θ must be a parameter of a law. Each argument costs two more runs, and where θ acts on many inputs the two answers
    are nearly equal, so their difference is noisy.

    Parameters
    ----------
    estimator : str or Estimator
        The one for the question itself, and for the two with another law.

    Examples
    --------
    >>> from raresim_dist import estimate
    >>> from raresim_dist.models import Derivative, Expectation
    >>> above = Expectation({"x": {"dist": "uniform", "scale": 2}}, "x > 1")  # 1 − 1/scale
    >>> round(estimate(Derivative(above, "inputs.x.scale"), WeakDerivative()).estimate, 2)
    0.25
    """

    def objection(self, model: Derivative) -> str | None:  # type: ignore[override]
        if not isinstance(model.question, OfInputs) or not model.question.input_laws():
            return "it is for the independent inputs of a LimitState or an Expectation; try differences"
        try:
            for place in range(len(model.arguments)):
                _decomposition(model, place)
        except NotApplicableError as error:
            return str(error)
        return super().objection(model)

    def is_contender(self, model: Model) -> bool:
        return False

    def prepare(self, model: Derivative, rng: Rng) -> Plan:
        trials, sums, slopes = Trials(self.inner, model.question, rng), [], []
        for place in range(len(model.arguments)):
            size = _decomposition(model, place).size
            found = {side: trials.at(self._question(model, place, side), carried=False) for side in (1, -1)}
            count = min(trial.run.count_for(BATCH_SECONDS) for trial in found.values())
            sums.append(WeightedSum([Term(side, trial.run, count, side * size) for side, trial in found.items()]))
            slopes.append(size * (found[1].series - found[-1].series).mean())
        pilot = trials.unit * np.array([trials.centre.series.mean(), slopes[0]])
        plan = self._plan(model, trials.centre.run, math.ceil(trials.batch / 2), sums, trials.work, pilot)
        return replace(plan, reading=replace(plan.reading, bias=max(plan.reading.bias, _TABLE_BIAS)))

    def _question(self, model: Derivative, place: int, where: float) -> Model:
        return substituted(model.question, _decomposition(model, place), side=int(where))


def _decomposition(model: Derivative, place: int) -> Decomposition:
    argument, laws = model.arguments[place], model.question.input_laws()
    below, above, step = neighbours(model, argument)
    changes = list(changes_of(laws, below.input_laws(), above.input_laws(), step))
    if len(changes) != 1 or (changes[0].law.discrete and changes[0].moves_support):
        raise NotApplicableError(f"model.by: {argument.key} is no parameter of the density of one law; try differences")
    return Decomposition.of(changes[0], laws)
