"""Random walks, and the single-server queue that is one of them in disguise."""

import functools
import inspect
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

from raresim_dist.distributions import Distribution
from raresim_dist.errors import InputError, one_of, real
from raresim_dist.models import ties
from raresim_dist.models.base import Model, Settled
from raresim_dist.models.increments import Increment
from raresim_dist.models.laws import LawSpec, as_law
from raresim_dist.models.sums.model import Sum, Summable, why_no_tail
from raresim_dist.models.sums.waiting import waiting_time

_TIE = 1e-9  # relative; a judgement: above the rounding of millions of steps, and below any lattice that is meant


class Walk(Model):
    """The chance that a walk from 0, with independent steps, gets to `level` or above before it falls to `floor`.

    Subclass it, as a frozen dataclass, with a positive `level`, an `Increment` as its `step`, and perhaps a `floor` of
    0 or less, as fields or properties. The model then gets `crude`; `siegmund`, if the steps drift downwards and have
    a light tail; `filtered`, if it has a floor; and an exact answer where the overshoots have known laws.

    Examples
    --------
    >>> from scipy.stats import expon
    >>> @dataclass(frozen=True)
    ... class Ruin(Walk):
    ...     level: float
    ...     step = Increment(expon(scale=1), expon(scale=2))  # a claim, less the premiums since the last
    ...     floor = -3.0
    >>> print(f"{Ruin(20).exact():.3e}")
    2.017e-05
    """

    level: float
    step_key: ClassVar[str] = "step"  # the argument that messages blame for the right tail of a step
    is_waiting_time: ClassVar[bool] = False  # if so, `crude` follows Lindley's recursion, and not the walk itself

    if TYPE_CHECKING:  # at run time a property would keep a subclass from having a field of that name

        @property
        def step(self) -> Increment: ...

        @property
        def floor(self) -> float: ...

    else:
        floor = -math.inf

    @property
    def ceiling(self) -> float:
        """The least position that counts as a hit: `level`, less what rounding may have taken from a sum of steps."""
        return self.level - ties.allowance(self.level, self.tie)

    @functools.cached_property
    def barriers(self) -> tuple[float, float]:
        """`floor` and `ceiling`, checked, and clear of any lattice of positions."""
        for name in ("step", "level"):
            if inspect.getattr_static(self, name, None) is None:
                raise InputError(name, f"is missing; give {type(self).__name__} a field or a property of that name")
        if not isinstance(self.step, Increment):
            raise InputError("step", f"is {self.step!r}; wrap the law, as in Increment(norm(-1))")
        if not 0 < self.ceiling < math.inf:
            raise InputError("level", f"is {self.level:g}, and a walk starts from 0; give a positive number")
        if not self.floor <= self.tie:
            raise InputError("floor", f"is {self.floor:g}, and a walk starts from 0; give 0 or less")
        if self.floor == -math.inf and math.isnan(self.step.mean):
            raise InputError(self.step_key, "has no mean, so the walk may never end; give it a floor")
        return min(self.floor, 0) + self.tie, self.ceiling

    @functools.cached_property
    def tie(self) -> float:
        """On a lattice, positions this close are one point, whatever rounding has done to their sums."""
        if not self.step.discrete:
            return 0.0
        return _TIE * max(self.level, self.step.greatest if self.step.greatest < math.inf else 1)

    @property
    def revision(self) -> int:
        return int(ties.was_blurred(self.level, self.tie))

    @functools.cached_property
    def lundberg_root(self) -> float | None:
        return self.step.lundberg_root()

    def settled(self) -> Settled | None:
        floor, _ = self.barriers
        if self.step.greatest <= 0:
            return Settled(0.0, "no step can go upwards")
        if floor == -math.inf and self.step.mean >= 0:
            return Settled(1.0, "a walk with no floor and no downward drift reaches every level")
        return None

    def laws(self) -> list[Distribution]:
        return [law for law in (self.step.loss, self.step.gain) if law]

    def exact(self) -> float | None:
        """By optional stopping of exp(θ × position), when the law of the overshoot is known."""
        if settled := self.settled():
            return settled.value
        step = self.step
        on_integers = step.discrete and all(
            float(law.loc).is_integer() and not hasattr(law.family, "xk") for law in self.laws()
        )
        skip_free = on_integers and step.greatest == 1
        if not (step.overshoot or skip_free) or (theta := self.lundberg_root) is None:
            return None
        if step.overshoot:
            ever = (1 - theta * step.overshoot) * math.exp(-theta * self.ceiling)
        else:
            ever = math.exp(-theta * math.ceil(self.ceiling))
        if self.floor == -math.inf:
            return ever
        undershoot = step.loss and step.loss.memoryless_above
        if not (step.overshoot and undershoot and undershoot[0] == 0 and step.gain.support[0] == 0):
            return None
        below = math.exp(theta * self.floor) / (1 + theta * undershoot[1])  # E exp(θ × position) below the floor
        return ever * (1 - below) / (1 - ever * below)


@dataclass(frozen=True)
class RandomWalk(Walk):
    """The probability that a random walk from 0 ever reaches `level`: P(max of X₁ + … + Xₙ over all n ≥ level).

    This is an insurer's ruin, if a step is a claim less the premiums earned since the last. With light tails it falls
    like exp(−θ × level), where E exp(θX) = 1, and `siegmund` estimates it at any level.
    Kroese, Taimre and Botev, "Handbook of Monte Carlo Methods", section 10.2.1.

    When it fails
    -------------
    Steps whose mean is not negative are refused, since the walk then reaches every level. Heavy-tailed steps leave
    only `crude`; a `Queue` with Poisson arrivals has `asmussen_kroese` for them.

    Parameters
    ----------
    increment : law
        The law of a step: a SciPy distribution, or a mapping such as {"dist": "norm", "loc": -1}.
    level : float
        The height to reach, above 0.

    Examples
    --------
    >>> from scipy.stats import laplace
    >>> print(f"{RandomWalk(laplace(loc=-1), 20).exact():.1e}")
    1.8e-07
    """

    increment: LawSpec
    level: float

    step_key = "increment"

    def __post_init__(self) -> None:
        self._set(increment=as_law("increment", self.increment), level=real("level", self.level, above=0))
        if not self.step.mean < 0:
            problem = f"{self.increment} has mean {self.step.mean:g}, but the drift must be negative"
            raise InputError("increment", f"{problem} or the walk reaches every level; lower its loc")

    @property
    def step(self) -> Increment:
        return Increment(self.increment)


@dataclass(frozen=True)
class Queue(Walk, Summable):
    """The probability of a wait above `level` in a first-come, first-served queue with one server (GI/G/1).

    Waiting times follow Lindley's recursion W' = max(W + service − interarrival, 0). So the steady-state wait has
    the law of a random walk's all-time maximum, and a busy cycle is the walk's first excursion above 0.

    When it fails
    -------------
    An unstable queue is refused, and so are times that can be negative. With heavy-tailed service and arrivals that
    are not Poisson, only `crude` serves the steady state.

    Parameters
    ----------
    interarrival : law
        The time from one arrival to the next.
    service : law
        The time that a customer is served for. Its mean must be below that of `interarrival`.
    level : float
        The wait to exceed, 0 or more. It does not include the customer's own service.
    event : {"steady_state", "busy_cycle"}
        Whose wait: that of a customer in the long run, or that of some customer of one busy cycle.

    Examples
    --------
    >>> from scipy.stats import expon
    >>> print(f"{Queue(expon(scale=2), expon(scale=1), 40).exact():.3e}")
    1.031e-09
    """

    interarrival: LawSpec
    service: LawSpec
    level: float
    event: str = "steady_state"

    step_key = "service"
    is_waiting_time = True

    def __post_init__(self) -> None:
        for key in ("interarrival", "service"):
            law = as_law(key, getattr(self, key))
            if law.support[0] < 0:
                raise InputError(key, f"{law} can be negative; choose a law of times, such as expon, gamma or lognorm")
            self._set(**{key: law})
        self._set(level=real("level", self.level, least=0))
        one_of("event", self.event, ("steady_state", "busy_cycle"))
        interarrival, service = self.laws()
        if not service.mean < interarrival.mean:
            means = f"its mean {service.mean:g} is not below the mean interarrival time {interarrival.mean:g}"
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

    def why_not_sum(self) -> str | None:
        interarrival, service = self.laws()
        if self.event != "steady_state":
            return "model.event: asmussen_kroese is for the steady_state wait; try filtered"
        if interarrival.memoryless_above != (0, interarrival.mean):
            return "model.interarrival: asmussen_kroese needs Poisson arrivals, so expon; try siegmund or crude"
        return why_no_tail("service", service)

    def as_sum(self) -> Sum | Settled:
        interarrival, service = self.laws()
        load = service.mean / interarrival.mean
        if self.level == 0:
            return Settled(load, "a wait is as likely as the load")
        return waiting_time(service, load, self.level)
