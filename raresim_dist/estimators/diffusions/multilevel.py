"""Multilevel Monte Carlo."""

import functools
import math
from dataclasses import dataclass, replace

from raresim_dist.errors import NotApplicableError, one_of, real, whole_number
from raresim_dist.estimators.base import Plan
from raresim_dist.estimators.diffusions.base import (
    FINEST,
    LONGEST_PATH,
    PATIENCE,
    OnLevels,
    Paths,
    plain_draw,
    stable_step,
)
from raresim_dist.estimators.diffusions.levels import Aim, Draw
from raresim_dist.estimators.diffusions.rare_gains import with_unseen
from raresim_dist.estimators.diffusions.simulator import SCHEMES, Simulator
from raresim_dist.models.diffusions.problem import DiffusionProblem
from raresim_dist.streams import Rng

_ROOM = 64.0  # for large replications, which a step that is given to get more digits calls for; a judgement
_FEWEST_EFFECTIVE = 10  # paths in the pilot of a level; a judgement: with fewer, its variance says nothing


@dataclass(frozen=True)
class Multilevel(OnLevels):
    """Multilevel Monte Carlo for a `Diffusion`: many paths with long steps, corrected by a few with short ones.

        E P_L = E P_0 + Σ E (P_l − P_{l−1}),   where P_l is the gain of a path with the step h/2^l.

    The two paths of a correction share their noise, so it varies little, and an error ε costs about ε^−2 steps where
    one size of step costs ε^−3. A pilot chooses the levels, and how many paths of each make one replication. The last
    corrections tell what bias is left; that is the output `step_bias`, and it is part of the standard error.
    Giles, "Multilevel Monte Carlo path simulation".

    When it fails
    -------------
    It makes nothing likelier, and declines if its pilot hardly meets the event. Paths that last far longer than the
    equation remembers drift apart, and the corrections then save little.

    Parameters
    ----------
    scheme : str
        `euler`; `milstein`; or `heun`, which is Milstein's step with the drift averaged over both its ends.
    step : float, optional
        The last step is at most this. By default the bias is made less than the standard error of a minute or two.
    max_steps : int
        A path is cut, and reported, after the time of so many of the longest steps.

    Examples
    --------
    >>> from raresim_dist import estimate
    >>> round(estimate("european_call", Multilevel(), relative_error=0.001).estimate, 1)  # 5.978 by Black and Scholes
    6.0
    """

    scheme: str = SCHEMES[0]
    step: float | None = None
    max_steps: int = 10**6

    shares_plans = True

    def __post_init__(self) -> None:
        one_of("scheme", self.scheme, SCHEMES)
        self._set(max_steps=whole_number("max_steps", self.max_steps))
        if self.step is not None:
            self._set(step=real("step", self.step, above=0))

    def prepare(self, model: DiffusionProblem, rng: Rng) -> Plan:
        if settled := model.settled():
            return Plan(settled=settled)
        simulator = Simulator(model, self.scheme)
        step, plan = stable_step(simulator, rng, model.time_scale / 2)
        plan = replace(plan, data={"span": self.max_steps * step}, seconds_per_work=simulator.seconds_per_step())
        plan, design = self._with_levels(model, self._fitted(model, plan, rng), rng, step, self._aim(model))
        if max(level.effective_draws / min(_FEWEST_EFFECTIVE, level.draws / 4) for level in design.levels) < 1:
            raise NotApplicableError("hardly any path of the pilot gained anything; try cross_entropy or fixed_effort")
        paths = functools.partial(self._paths, model, plan)
        return with_unseen(model, plan, paths, rng, design.levels[1].step, plan["counts"][0] * self._paths_per_draw)

    @property
    def _paths_per_draw(self) -> int:
        return 1

    def _fitted(self, model: DiffusionProblem, plan: Plan, rng: Rng) -> Plan:
        """With whatever else a draw needs."""
        return plan

    def _aim(self, model: DiffusionProblem) -> Aim:
        if self.step:
            return Aim(self.step, seconds=0, most_cost=math.inf, room=_ROOM)
        return Aim(FINEST * model.time_scale, PATIENCE, LONGEST_PATH)

    def _scheme(self) -> str:
        return self.scheme

    def _paths(self, model: DiffusionProblem, plan: Plan, span: float) -> Paths:
        return plain_draw(self._simulator(model, plan), span)

    def _draw(self, model: DiffusionProblem, plan: Plan) -> Draw:
        return self._paths(model, plan, plan["span"])
