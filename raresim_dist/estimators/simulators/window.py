"""The rate at which a `Process` enters a rare set, by splitting a run of bounded length.

A run is not split during its warm-up. Then comes a lead, in which paths have time to rise, and then the window, in
which a first entry counts with a weight whose integral is 1. The weight is Hann's, sin², so that a period of the
simulator which does not divide the window gives next to no bias.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field, replace

import numpy as np

from raresim_dist.caveats import as_caveats
from raresim_dist.errors import NotApplicableError
from raresim_dist.estimators.base import Plan
from raresim_dist.estimators.simulators.following import TARGET, Ending, Follower
from raresim_dist.estimators.simulators.replay import Path, Replayer, Roles
from raresim_dist.estimators.simulators.splitting import ReplayedFixedEffort
from raresim_dist.models.chains.process import SimulatedPaths, Yielded
from raresim_dist.streams import Rng
from raresim_dist.usercode.runaway import Watchdog

_MOST_RISES = 1000  # that are measured; a judgement


@dataclass(frozen=True)
class Window:
    """Its times. If it `adds_stays`, an entry counts with the time in the set that it brings, and the set is not
    tested during the warm-up. Otherwise a path that enters then is a miss.
    """

    warm_up: float
    begin: float
    end: float
    adds_stays: bool

    def weight(self, time: float) -> float:
        length = self.end - self.begin
        return 2 / length * math.sin(math.pi * (time - self.begin) / length) ** 2 if time > self.begin else 0.0


@dataclass(frozen=True)
class SplitInWindow(ReplayedFixedEffort):
    """For a `Reach` whose horizon is the end of the window. `rises` gains the times that entering paths rose for."""

    window: Window
    rises: list[float] = field(default_factory=list)

    def prepare(self, model: SimulatedPaths, rng: Rng) -> Plan:
        plan = super().prepare(model, rng)
        for warning in as_caveats(plan.warnings):
            if warning.code == "rare_steps":
                raise NotApplicableError(f"{warning.finding}, and splitting would miss it")
        return plan

    @property
    def _may_hand_over(self) -> bool:
        return False

    @property
    def _learns_time(self) -> bool:
        """A rise is short beside the window, and its end has little weight."""
        return False

    def _replayer(self, follower: Follower, rng: Rng, watchdog: Watchdog, roles: Roles | None) -> Replayer:
        if self.window.adds_stays:
            follower.rule = replace(follower.rule, after=self.window.warm_up)
        replayer = _WindowReplayer(follower, rng, watchdog, roles)
        replayer.window, replayer.warm_up = self.window, self.window.warm_up
        replayer.rises = self.rises if roles is None else None  # only the pilot begins with no roles
        return replayer


class _WindowReplayer(Replayer):
    window: Window
    rises: list[float] | None

    def _is_hit(self, ending: Ending) -> bool:
        return ending.time > self.warm_up and super()._is_hit(ending)

    def _value(self, path: Path, states: Iterator[Yielded], is_hit: bool) -> float:
        if not is_hit:
            return 0.0
        if self.rises is not None and len(self.rises) < _MOST_RISES:
            self.rises.append(self._rise(path))
        time = path.trail[-1][1]
        weight = self.window.weight(time)
        return weight * self._stay(states, time) if weight and self.window.adds_stays else weight

    def _rise(self, path: Path) -> float:
        """The time since the score was last at its usual value, which is its median in the first half of the path."""
        scores = np.array([self._follower.evaluate(point)[self.importance.column] for point, _, _ in path.trail])
        usual = np.flatnonzero(scores <= np.median(scores[: len(scores) // 2 + 1]))
        return path.trail[-1][1] - path.trail[usual.max(initial=0)][1]

    def _stay(self, states: Iterator[Yielded], entered: float) -> float:
        """The time in the set from an entry on, until the path has kept out of it for half a window."""
        follower, gap = self._follower, (self.window.end - self.window.begin) / 2
        total, before, left, is_inside = 0.0, entered, entered, True
        for steps, (point, time) in enumerate(states, 1):
            if is_inside:
                total, left = total + time - before, time
            elif time - left > gap:
                self._count(steps)
                return total
            if steps >= follower.max_steps:
                raise NotApplicableError(f"a run that entered the set had not left it for good after {steps:,} steps")
            before, is_inside = time, follower.evaluate(point)[TARGET] != 0
        raise NotApplicableError(f"{follower.process.call.title} ended after it entered the set, so it has no long run")
