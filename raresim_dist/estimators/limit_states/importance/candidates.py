"""The densities that a pilot fits side by side."""

import functools
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeVar

import numpy as np

from raresim_dist.estimators.limit_states.importance.blend import GUARD, GUARD_SHARE, Density
from raresim_dist.estimators.limit_states.importance.jumps import fit_jumps
from raresim_dist.estimators.limit_states.importance.normals import Normals, fit_normals
from raresim_dist.estimators.limit_states.importance.products import fit_betas, fit_staircase, fit_steps
from raresim_dist.estimators.limit_states.importance.regions import nearest
from raresim_dist.estimators.limit_states.importance.target import Cloud, Target
from raresim_dist.streams import Array

Fitted = TypeVar("Fitted", bound=Density)

MANY_REGIONS = 6
_MOST_COLUMNS = 64  # that a product family changes one by one


@dataclass(frozen=True)
class Fitter:
    target: Target
    family: str
    objective: str

    def mixture(self, cloud: Cloud, means: Array) -> Normals:
        """A component for the points that are nearest to each of `means`."""
        labels = nearest(cloud.points, means)
        groups = [labels == label for label in np.flatnonzero(np.bincount(labels))]
        return self._fitted(lambda whole: fit_normals([whole[rows] for rows in groups], self.target.slope), cloud)

    def candidates(self, cloud: Cloud, means: Array) -> dict[str, Density]:
        """Every family, fitted to `cloud` with its regions at `means`. The defensive one is generous to light ones."""
        dimension = self.target.dimension
        origin = np.zeros((1, dimension))
        mixture = self.mixture(cloud, means)
        count, guard = len(mixture.shares), mixture.widened(0, evenness=0.5)
        if not self.target.is_event:  # the score may matter anywhere
            guard = Normals.mixed([guard, Normals.shifted(origin)], np.array([0.5, 0.5]))
        parts: dict[str, Density] = {GUARD: guard}
        if self.family != "normal":
            most = dimension if self.family == "beta" else _MOST_COLUMNS
            parts["beta"] = self._fitted(functools.partial(fit_betas, most=most), cloud)
        if self.family != "beta":
            parts |= {"normal": mixture, "widened": mixture.widened(0.5)}
            if count > 1:
                parts["pooled"] = self.mixture(cloud, origin)
            if count >= MANY_REGIONS and dimension > 3:
                parts["jumps"] = fit_jumps(cloud)
        if self.family == "auto":
            parts["steps"] = fit_steps(cloud, _MOST_COLUMNS)
            if dimension > 1:
                parts["staircase"] = fit_staircase(cloud)
        return parts

    def _fitted(self, fit: Callable[[Cloud], Fitted], cloud: Cloud) -> Fitted:
        return least_variance(fit, cloud) if self.objective == "variance" and cloud.trust == 1 else fit(cloud)


def least_variance(fit: Callable[[Cloud], Fitted], cloud: Cloud) -> Fitted:
    """The member g of a family that minimises the estimated second moment, Σ weight × payoff × φ/g.

    The gradient of that sum vanishes where g is the maximum likelihood fit with the sum's own terms as weights.
    This is a damped iteration towards that fixed point. A normal mixture is judged as it will be used, beside its
    defensive part: alone it could never be much narrower than φ.
    """
    logs = cloud.logs - cloud.log_total
    best, least = (density := fit(cloud)), math.inf
    guard = np.full(len(cloud), -np.inf)
    if isinstance(density, Normals):
        guard = math.log(GUARD_SHARE / (1 - GUARD_SHARE)) + density.widened(0).log_ratio(cloud.points)
    for step in range(8):
        both = np.logaddexp(own := density.log_ratio(cloud.points), guard)
        terms = cloud.logs + cloud.log_payoffs - both
        if (moment := replace(cloud, logs=terms).log_total) < least:
            best, least = density, moment
        pulls, rate = replace(cloud, logs=terms + own - both), 1 / (step + 3)
        logs = np.logaddexp(logs + math.log(1 - rate), pulls.logs - pulls.log_total + math.log(rate))
        density = fit(replace(cloud, logs=logs))
    return best
