"""The densities that a pilot fits side by side."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from raresim_dist import meter
from raresim_dist.estimators.limit_states.importance.defensive import DEFENSIVE, DEFENSIVE_SHARE, Density
from raresim_dist.estimators.limit_states.importance.normals import Normals, fit_normals
from raresim_dist.estimators.limit_states.importance.optimal import OptimalDensity
from raresim_dist.estimators.limit_states.importance.products import fit_betas, fit_staircase, fit_steps
from raresim_dist.estimators.limit_states.importance.regions import nearest
from raresim_dist.estimators.limit_states.importance.shifts import fit_shifts
from raresim_dist.estimators.limit_states.importance.weighted import WeightedSample
from raresim_dist.streams import Array

Fitted = TypeVar("Fitted", bound=Density)

# Judgements, which trade the cost of fitting and weighing against variance.
MANY_REGIONS = 6  # from which one normal law for each is not tried alone
_FEW_INPUTS = 8  # up to which the other families need no help; a judgement
_MOST_COLUMNS = 64  # that a product family changes one by one
_VARIANCE_STEPS = 8


@dataclass(frozen=True)
class Fitter:
    optimal: OptimalDensity
    family: str
    objective: str

    def mixture(self, sample: WeightedSample, means: Array) -> Normals:
        """A component for the points that are nearest to each of `means`."""
        labels = nearest(sample.points, means)
        groups = [labels == label for label in np.flatnonzero(np.bincount(labels))]
        return self._fitted(lambda whole: fit_normals([whole[rows] for rows in groups], self.optimal.slope), sample)

    def candidates(self, sample: WeightedSample, means: Array) -> dict[str, Density]:
        """Every family, fitted to `sample` with its regions at `means`. The defensive one is generous to light ones."""
        dimension = self.optimal.dimension
        origin = np.zeros((1, dimension))
        mixture = self.mixture(sample, means)
        count, defensive = len(mixture.shares), mixture.widened(0, evenness=0.5)
        if not self.optimal.is_event:  # the score may matter anywhere
            defensive = Normals.mixed([defensive, Normals.shifted(origin)], np.array([0.5, 0.5]))
        parts: dict[str, Density] = {DEFENSIVE: defensive}
        if self.family != "normal":
            most = dimension if self.family == "beta" else _MOST_COLUMNS
            parts["beta"] = self._fitted(functools.partial(fit_betas, most=most), sample)
        if self.family != "beta":
            parts |= {"normal": mixture, "widened": mixture.widened(0.5)}
            if count > 1:
                parts["pooled"] = self.mixture(sample, origin)
            if count >= MANY_REGIONS and dimension > 3:
                parts["jumps"] = fit_shifts(sample)
        if self.family == "auto":
            meter.check()
            parts["steps"] = fit_steps(sample, _MOST_COLUMNS)
            if dimension > 1:
                meter.check()
                parts["staircase"] = fit_staircase(sample)
            if self.optimal.has_pieces and dimension > _FEW_INPUTS:
                parts |= self._of_few_inputs(sample)
        return parts

    def _of_few_inputs(self, sample: WeightedSample) -> dict[str, Density]:
        """The families in which inputs play the same part, for just those that the heaviest region uses."""
        weights = sample.weights()[0]
        felt = self.optimal.inputs_felt(sample.points[weights.argmax()])
        if felt.all() or felt.sum() < 2:
            return {}
        columns = np.flatnonzero(felt)
        theirs = replace(sample, points=sample.points[:, columns])
        spread = math.sqrt(weights @ np.square(theirs.points).mean(axis=1))
        shell = replace(Normals.shifted(np.zeros((1, len(felt)))), scales=np.where(felt, spread, 1.0)[None])
        return {"staircase_of_some": replace(fit_staircase(theirs), columns=columns), "shell": shell}

    def _fitted(self, fit: Callable[[WeightedSample], Fitted], sample: WeightedSample) -> Fitted:
        meter.check()
        return least_variance(fit, sample) if self.objective == "variance" and sample.independence == 1 else fit(sample)


def least_variance(fit: Callable[[WeightedSample], Fitted], sample: WeightedSample) -> Fitted:
    """The member g of a family that minimises the estimated second moment, Σ weight × payoff × φ/g.

    The gradient of that sum vanishes where g is the maximum likelihood fit with the sum's own terms as weights.
    This is a damped iteration towards that fixed point. A normal mixture is judged as it will be used, beside its
    defensive part: alone it could never be much narrower than φ.
    """
    logs = sample.logs - sample.log_total
    best, least = (density := fit(sample)), math.inf
    defensive = np.full(len(sample), -np.inf)
    if isinstance(density, Normals):
        defensive = math.log(DEFENSIVE_SHARE / (1 - DEFENSIVE_SHARE)) + density.widened(0).log_ratio(sample.points)
    for step in range(_VARIANCE_STEPS):
        meter.check()
        both = np.logaddexp(own := density.log_ratio(sample.points), defensive)
        terms = sample.logs + sample.log_payoffs - both
        if (moment := replace(sample, logs=terms).log_total) < least:
            best, least = density, moment
        pulls, rate = replace(sample, logs=terms + own - both), 1 / (step + 3)
        logs = np.logaddexp(logs + math.log(1 - rate), pulls.logs - pulls.log_total + math.log(rate))
        density = fit(replace(sample, logs=logs))
    return best
