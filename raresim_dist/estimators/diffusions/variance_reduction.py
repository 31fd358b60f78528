"""The forms that `antithetic`, `sobol` and `control_variate` take on a diffusion: `multilevel`, with better draws.

Each level gets them, so the levels and the bias that is left are chosen and measured as for plain paths.
"""

import copy
import math
from abc import abstractmethod
from dataclasses import replace

import numpy as np
from scipy import special

from raresim_dist.caveats import Caveat
from raresim_dist.estimators.base import Estimator, Plan
from raresim_dist.estimators.diffusions.base import Paths, glance, plain_draw
from raresim_dist.estimators.diffusions.levels import Aim, Draw
from raresim_dist.estimators.diffusions.multilevel import Multilevel
from raresim_dist.estimators.diffusions.simulator import Drive, Effort, Simulator, stretches_of
from raresim_dist.estimators.expectations.point_sets import PointSets
from raresim_dist.models.chains.bridge import increments
from raresim_dist.models.diffusions.problem import DiffusionProblem
from raresim_dist.streams import Array, Rng

# Judgements.
_POINTS = 128  # in a set; a replication needs a whole one with the smallest step too
_DRIVEN = 4  # time scales of a path that no horizon ends
_LONGEST = 8  # time scales of a path for which `auto` tries Sobol's points
_PATHS = 2**14  # whose noise is made at once: 8 MB
_PILOT, _PILOT_STEP = 2048, 2**-4  # pairs of paths that fit a slope, and their step as a share of the time scale
_SUSPECT = 6.0  # standard errors, and corrections of the step, between a control's average and its stated mean


class _InSets(Multilevel):
    """A draw is the mean of a set of paths whose noise is spread evenly."""

    def objection(self, model: DiffusionProblem) -> str | None:
        return None if model.diffusion.noises else "model.chain.dispersion: there is no noise to set; try multilevel"

    def _aim(self, model: DiffusionProblem) -> Aim:
        """With room for a set of pairs at half the least step."""
        aim = super()._aim(model)
        steps = (model.horizon or _DRIVEN * model.time_scale) / aim.least_step
        return replace(aim, most_cost=max(aim.most_cost, 4 * self._paths_per_draw * steps))

    @abstractmethod
    def _normals(self, plan: Plan, rng: Rng, sets: int, stretches: int, noises: int) -> Array:
        """Those of a `Drive`, set after set."""

    def _draw(self, model: DiffusionProblem, plan: Plan) -> Draw:
        paths, size, noises = self._paths(model, plan, plan["span"]), self._paths_per_draw, model.diffusion.noises

        def draw(rng: Rng, step: float, paired: bool, n: int) -> tuple[Array, Effort]:
            steps = max(round((model.horizon or _DRIVEN * model.time_scale) / step), 1)
            means, effort, together = np.empty((n, 1 + paired)), Effort(), math.ceil(_PATHS / size)
            for done in range(0, n, together):
                sets = min(together, n - done)
                drive = Drive(self._normals(plan, rng, sets, stretches_of(steps, noises), noises), steps)
                gains, spent = paths(rng, step, paired, sets * size, drive)
                means[done : done + sets], effort = gains.reshape(sets, size, -1).mean(axis=1), effort + spent
            return means, effort

        return draw


class MirroredPaths(_InSets):
    def __init__(self, _: Estimator) -> None:
        super().__init__()

    def is_contender(self, model: DiffusionProblem) -> bool:  # type: ignore[override]
        """Sobol's points do all that it does."""
        return False

    @property
    def _paths_per_draw(self) -> int:
        return 2

    def _normals(self, plan: Plan, rng: Rng, sets: int, stretches: int, noises: int) -> Array:
        normals = rng.standard_normal((sets, stretches, noises))
        return np.stack([normals, -normals], axis=1).reshape(-1, stretches, noises)


class SobolPaths(_InSets):
    """The points give the stretches in the order of a Brownian bridge."""

    settings: PointSets

    def __init__(self, settings: PointSets) -> None:
        super().__init__()
        self._set(settings=settings)

    def is_contender(self, model: DiffusionProblem) -> bool:  # type: ignore[override]
        """A boundary makes the gain too rough a function of the noise, and a long path makes a set too dear."""
        is_short = (model.horizon or math.inf) <= _LONGEST * model.time_scale
        return model.is_plain_mean and is_short and glance(Simulator(model, self.scheme)) is not None

    def _fitted(self, model: DiffusionProblem, plan: Plan, rng: Rng) -> Plan:
        return replace(plan, seconds_per_work=2 * plan.seconds_per_work)  # for making the points

    @property
    def _paths_per_draw(self) -> int:
        return self.settings.points or _POINTS

    def _normals(self, plan: Plan, rng: Rng, sets: int, stretches: int, noises: int) -> Array:
        points, dimension = self._paths_per_draw, stretches * noises
        cells = np.empty((sets, points, dimension))
        self.settings.cells(plan.derived(f"net of {dimension}", Plan), rng, cells)
        normals = special.ndtri((cells + rng.random(cells.shape)) / points)
        return increments(normals.reshape(-1, dimension), stretches, noises)


class ControlledPaths(Multilevel):
    """The control goes through the levels with the gain, so its known mean is that of the continuous process."""

    def __init__(self, _: Estimator) -> None:
        super().__init__()

    def objection(self, model: DiffusionProblem) -> str | None:
        if model.control_mean is None:
            return "model.control: is missing; give a formula of the last state and its mean, control_mean"
        return None

    def _fitted(self, model: DiffusionProblem, plan: Plan, rng: Rng) -> Plan:
        longest = plan["span"] / self.max_steps  # of the steps that the equation can bear
        step = self._simulator(model, plan).fitted(min(2 * _PILOT_STEP * model.time_scale, longest)) / 2
        gains, controls, effort = self._both(model, plan, plan["span"], rng, step, True, _PILOT)
        (_, product), (_, variance) = np.cov(gains[:, 0], controls[:, 0])
        slope, warnings = float(product / variance) if variance else 0.0, list(plan.warnings)
        mean, coarse_mean = controls.mean(axis=0)
        error = math.sqrt(variance / _PILOT) + abs(mean - coarse_mean)
        if slope and abs(mean - model.control_mean) > _SUSPECT * error:
            seen = f"the control averaged {mean:.6g} ± {error:.1g} in the pilot"
            finding = f"model.control_mean is {model.control_mean:g}, but {seen}"
            warnings.append(Caveat("wrong_control_mean", finding, cure="if it is wrong, so is the estimate"))
        data, work = {**plan.data, "slope": slope}, plan.work + effort.work
        return replace(plan, data=data, work=work, extra={"slope": slope}, warnings=warnings)

    def _paths(self, model: DiffusionProblem, plan: Plan, span: float) -> Paths:
        known = model.control_mean or 0.0

        def draw(rng: Rng, step: float, paired: bool, n: int, drive: Drive | None = None) -> tuple[Array, Effort]:
            gains, controls, effort = self._both(model, plan, span, rng, step, paired, n, drive)
            return gains - plan["slope"] * (controls - known), effort

        return draw

    def _both(
        self,
        model: DiffusionProblem,
        plan: Plan,
        span: float,
        rng: Rng,
        step: float,
        paired: bool,
        n: int,
        drive: Drive | None = None,
    ) -> tuple[Array, Array, Effort]:
        """The gains and the controls. A path has one gain, so it is run twice on the same random numbers."""
        of_control = plan.derived("control", lambda: Simulator(model.of_control(), self.scheme))
        controls, again = plain_draw(of_control, span)(copy.copy(rng), step, paired, n, drive)
        gains, effort = super()._paths(model, plan, span)(rng, step, paired, n, drive)
        return gains, controls, effort + Effort(again.work)
