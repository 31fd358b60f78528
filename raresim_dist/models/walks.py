"""Random walks with negative drift, and the single-server queue that is one of them in disguise.

Waiting times follow Lindley's recursion W' = max(W + service − interarrival, 0). So the steady-state wait has
the law of the walk's all-time maximum, and a busy cycle is the walk's first excursion above 0.
"""

import functools
import math
from dataclasses import dataclass
from typing import Any

from raresim_dist.errors import InputError, one_of, real
from raresim_dist.models import ties
from raresim_dist.models.base import Model, Settled
from raresim_dist.models.increments import Increment
from raresim_dist.models.laws import as_law

_TIE = 1e-9  # on a lattice, positions this close are one point, whatever rounding has done to their sums


class Walk(Model):
    """The chance that a walk from 0 gets to `ceiling` or above, before it falls to `floor` or below."""

    level: float
    step_key: str  # the argument to blame for the right tail of a step

    @property
    def step(self) -> Increment:
        raise NotImplementedError

    @property
    def ceiling(self) -> float:
        raise NotImplementedError

    @property
    def floor(self) -> float:
        return -math.inf

    @functools.cached_property
    def tie(self) -> float:
        return _TIE * max(self.level, self.step.greatest if self.step.greatest < math.inf else 1) * self.step.discrete

    @property
    def revision(self) -> int:
        return int(ties.was_blurred(self.level, self.tie))

    @functools.cached_property
    def lundberg_root(self) -> float | None:
        return self.step.lundberg_root()

    def settled(self) -> Settled | None:
        return Settled(0.0, "no step can go upwards") if self.step.greatest <= 0 else None

    def exact(self) -> float | None:
        """By optional stopping of exp(θ × position), when the law of the overshoot is known."""
        step = self.step
        if step.greatest <= 0:
            return 0.0
        on_integers = step.discrete and all(
            float(law.loc).is_integer() and not hasattr(law.family, "xk") for law in (step.gain, step.loss) if law
        )
        skip_free = on_integers and step.greatest == 1
        if not (step.overshoot or skip_free) or (theta := self.lundberg_root) is None:
            return None
        if step.overshoot:
            ever = (1 - theta * step.overshoot) * math.exp(-theta * self.level)
        else:
            ever = math.exp(-theta * math.ceil(self.ceiling))
        if self.floor == -math.inf:
            return ever
        undershoot = step.loss and step.loss.memoryless_above
        if not (step.overshoot and undershoot and undershoot[0] == 0 and step.gain.loc == 0):
            return None
        below = 1 / (1 + theta * undershoot[1])  # E exp(θ × position) on falling out of the cycle
        return ever * (1 - below) / (1 - ever * below)


@dataclass(frozen=True)
class RandomWalk(Walk):
    """The probability that a walk from 0 with independent steps `increment` ever reaches `level`."""

    increment: Any
    level: float

    step_key = "increment"

    def __post_init__(self) -> None:
        self._set(increment=as_law("increment", self.increment), level=real("level", self.level, above=0))
        if not self.increment.mean < 0:
            problem = f"{self.increment} has mean {self.increment.mean:g}, but the drift must be negative"
            raise InputError("increment", f"{problem} or the walk reaches every level; lower its loc")

    @property
    def step(self) -> Increment:
        return Increment(self.increment)

    @property
    def ceiling(self) -> float:
        return self.level - ties.allowance(self.level, self.tie)


@dataclass(frozen=True)
class Queue(Walk):
    """The probability of a wait above `level` in a GI/G/1 queue.

    `event` is `steady_state`, for a customer in the long run, or `busy_cycle`, for some customer of a cycle.
    """

    interarrival: Any
    service: Any
    level: float
    event: str = "steady_state"

    step_key = "service"

    def __post_init__(self) -> None:
        for key in ("interarrival", "service"):
            law = as_law(key, getattr(self, key))
            if law.support[0] < 0:
                raise InputError(key, f"{law} can be negative; choose a law of times, such as expon, gamma or lognorm")
            self._set(**{key: law})
        self._set(level=real("level", self.level, least=0))
        one_of("event", self.event, ("steady_state", "busy_cycle"))
        if not self.service.mean < self.interarrival.mean:
            means = f"its mean {self.service.mean:g} is not below the mean interarrival time {self.interarrival.mean:g}"
            raise InputError("service", f"the queue is unstable: {means}; shorten service or lengthen interarrival")

    @property
    def step(self) -> Increment:
        return Increment(self.service, self.interarrival)

    @property
    def ceiling(self) -> float:
        return math.nextafter(self.level + ties.allowance(self.level, self.tie), math.inf)

    @property
    def floor(self) -> float:
        return self.tie if self.event == "busy_cycle" else -math.inf
