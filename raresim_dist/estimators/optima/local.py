"""Local search in the real variables, by SciPy's methods. The other variables stay as they are."""

import functools
import math

import numpy as np
from scipy import optimize

from raresim_dist.estimators.optima.landscape import Landscape
from raresim_dist.streams import Array

# Judgements. Lengths are in units of each range.
_FIRST_STEP = 0.1
_FINEST, _FINEST_IF_NOISY, _FINEST_IF_ESTIMATED = 1e-9, 1e-5, 2e-3
_COSTLY = 1e-3  # nominal seconds for a point, from which a model of the objective pays for its own cost
_MOST_FOR_SIMPLEX = 6  # variables; with more it needs a start from a quasi-Newton method
_NUDGE = 0.02  # that shows the slope of a slack above its noise
_TIGHTENINGS = 4


class _Slice:
    """The real variables of the points that agree with `start` in all others."""

    def __init__(self, landscape: Landscape, start: Array) -> None:
        self._landscape, self._units = landscape, landscape.space.to_units(start[None])
        self.start = self._units[0, landscape.space.is_real]
        self._judged = functools.cache(self._judge)

    def point(self, reals: Array) -> Array:
        units = self._units.copy()
        units[0, self._landscape.space.is_real] = np.clip(reals, 0, 1)
        return self._landscape.space.from_units(units)[0]

    def cost(self, reals: Array) -> float:
        return self._judged(tuple(reals))[0]

    def slacks(self, reals: Array) -> Array:
        return self._judged(tuple(reals))[1]

    def _judge(self, reals: tuple[float, ...]) -> tuple[float, Array]:
        costs, slacks = self._landscape.judged(self.point(np.array(reals))[None])
        return float(costs[0]), slacks[0]


def descend(landscape: Landscape, start: Array, most: int, first_step: float = _FIRST_STEP) -> None:
    """With at most about so many points. The landscape keeps the best."""
    if not landscape.space.is_real.any():
        return
    part, model = _Slice(landscape, start), landscape.model
    reals, box = part.start, [(0.0, 1.0)] * len(part.start)
    finest = _FINEST_IF_NOISY if landscape.is_noisy else _FINEST
    with np.errstate(invalid="ignore"):  # a point that breaks a condition costs infinitely much
        if model.limits or landscape.seconds > _COSTLY:
            finest = _FINEST_IF_ESTIMATED if model.limits or landscape.is_noisy else math.sqrt(finest)
            options = {"maxfev": max(most, 2 * len(reals) + 2), "initial_tr_radius": first_step}
            options["final_tr_radius"] = min(finest, first_step)
            limits = [optimize.NonlinearConstraint(part.slacks, 0, np.inf)] if model.limits else []
            optimize.minimize(part.cost, reals, method="COBYQA", bounds=box, constraints=limits, options=options)
            return
        if len(reals) > _MOST_FOR_SIMPLEX and not model.conditions:
            reals = optimize.minimize(part.cost, reals, method="L-BFGS-B", bounds=box, options={"maxfun": most}).x
            first_step = math.sqrt(finest)
        simplex = np.vstack([reals, reals + np.diag(np.where(reals < 0.5, first_step, -first_step))])
        settings = {"maxfev": most, "xatol": finest, "fatol": math.inf, "initial_simplex": simplex}
        settings["adaptive"] = len(reals) > 2
        optimize.minimize(part.cost, reals, method="Nelder-Mead", bounds=box, options=settings)


def tighten(landscape: Landscape, start: Array) -> None:
    """Move a point that is near its limits onto them, as the landscape now measures them.

    Each step is the least that makes the planes through the slacks hold. Only the first may give up room for cost.
    """
    part = _Slice(landscape, start)
    reals, slacks = part.start, part.slacks(part.start)
    if not len(reals) or not math.isfinite(part.cost(reals)):
        return
    nudges = np.diag(np.where(reals < 0.5, _NUDGE, -_NUDGE))
    changes = np.array(
        [[part.cost(reals + one) - part.cost(reals), *(part.slacks(reals + one) - slacks)] for one in nudges]
    )
    slopes = np.nan_to_num(changes / np.diag(nudges)[:, None], posinf=0.0, neginf=0.0)
    gradient, normals = slopes[:, 0] / (np.linalg.norm(slopes[:, 0]) or 1.0), slopes[:, 1:].T
    for turn in range(_TIGHTENINGS):
        slacks, spare = part.slacks(reals), 0.02 * turn * _NUDGE * np.linalg.norm(normals, axis=1)
        if turn and (slacks >= 0).all():
            return
        wanted = np.zeros(len(reals)) if turn else -_NUDGE / 2 * gradient
        step = optimize.minimize(
            lambda step, wanted=wanted: np.sum((step - wanted) ** 2) / _NUDGE**2,
            np.zeros(len(reals)),
            method="SLSQP",
            bounds=list(zip(-reals, 1 - reals, strict=True)),
            constraints=optimize.LinearConstraint(normals, spare - slacks, np.inf),
        ).x
        reals = np.clip(reals + step, 0, 1)
    part.slacks(reals)
