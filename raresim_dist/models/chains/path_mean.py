"""The mean of what a path gains on its way and at its end."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from raresim_dist.errors import InputError, real
from raresim_dist.models.base import Settled
from raresim_dist.models.chains.absorption import Passage
from raresim_dist.models.chains.horizons import Transient
from raresim_dist.models.chains.question import GOING, HIT, MISS, PathRule
from raresim_dist.models.chains.states import States, StateSet, StateValues, first
from raresim_dist.streams import Array

_FORGOTTEN = 750  # a discount of exp(−750) is below the least double


@dataclass(frozen=True, eq=False)
class PathMean(Passage):
    """The mean of ∫ `running` + `final` along a path, up to the set `until` or the horizon, whichever comes first.

    Accumulated cost, down time within a mission, and the price of an option are of this kind. If the path ends at τ,

        E [ ∫ exp(−r t) running(X_t) dt + exp(−r τ) final(X_τ) ],   with r = `discount`.

    In discrete time the integral is the sum over steps 0 to τ − 1. A start in `until` ends the path at once.

    A path is a function of its random numbers, so the estimators of an `Expectation` apply. On a `Recurrence`, try
    `sobol` first, and `cross_entropy` if the gain, or a term of it, is almost always 0. On a `JumpChain`,
    `h_transform` serves such a gain.

    When it fails
    -------------
    If a path may never end and nothing is discounted, that is bad input. Without a matrix it shows only as paths that
    are cut at the estimator's `max_steps`.

    Parameters
    ----------
    chain : Chain, matrix, path or mapping
        A `Chain`; a matrix of probabilities or a generator; a file; or a mapping with `matrix` or `file`, and if you
        like `labels`, `variables` and `parameters`.
    start : set of states, optional
        By default the label `init`. Several states are weighted by the stationary law. A chain with no matrix needs one
        state, as in {"n": 0}.
    until : set of states, optional
        Where a path ends.
    steps : int, optional
        A horizon in steps; in continuous time, in jumps.
    time : float, optional
        A horizon in continuous time.
    running : expression, function or list, optional
        What is gained for each unit of time, or for each step, in a state.
    final : expression, function or list, optional
        What is gained in the last state.
    discount : float, optional
        The rate at which later gains count less.
    control : expression, function or list, optional
        A second formula of the last state, for `control_variate`. It is discounted as `final` is.
    control_mean : float, optional
        The known mean of that. Give both or neither.

    Examples
    --------
    >>> machine = [[-0.01, 0.01], [1, -1]]
    >>> round(PathMean(machine, start=0, time=100, running="state == 1").exact(), 4)
    0.9803
    """

    until: StateSet | None = None
    steps: int | None = None
    time: float | None = None
    running: StateValues | None = None
    final: StateValues | None = None
    discount: float | None = None
    control: StateValues | None = field(default=None, kw_only=True)
    control_mean: float | None = field(default=None, kw_only=True)

    sets, numbers = ("until",), ("running", "final", "control")
    optional = ("until", "steps", "time", "running", "final", "discount", "control", "control_mean")
    is_probability = False

    def _check(self) -> None:
        self._check_horizon()
        if self.discount is not None:
            self._set(discount=real("discount", self.discount, least=0) or None)
        if self.control is None and self.control_mean is not None:
            raise InputError("control", "is missing; give the formula whose mean is control_mean")
        if self.control is not None:
            if self.control_mean is None:
                raise InputError("control_mean", "is missing; a control is of use only if its mean is known")
            self._set(control_mean=real("control_mean", self.control_mean))
        if self.running is None and self.final is None:
            raise InputError("running", "is missing, and so is final; give one of them, or both")
        is_endless = self.until is None and self.steps is None and self.time is None and not self.discount
        if is_endless and not self.is_about_simulator:
            raise InputError("until", "is missing, and nothing else ends a path; give until, steps, time or discount")

    @property
    def path_rule(self) -> PathRule:
        """A MISS is a path that can move no more. A discounted one ends when nothing later could count."""
        steps, time, discount = self.steps, self.time, self.discount or 0.0
        if discount and steps is None and time is None:
            if self.system.continuous:
                time = _FORGOTTEN / discount
            else:
                steps = math.ceil(_FORGOTTEN / discount)
        return PathRule(
            "until", score="running", steps=steps, time=time, at_rest=MISS, total="integral", discount=discount
        )

    def endings(self, states: States, clocks: Array, resting: NDArray[np.bool_]) -> tuple[Array, Array]:
        """Of paths that ended or came to rest in these states at the times `clocks`: what they gain from then on by
        `running`, and the factor by which their `final` is discounted.
        """
        rule = self.path_rule
        if not resting.any():
            return np.zeros(len(clocks)), np.exp(-rule.discount * clocks)
        horizon = (rule.time or math.inf) if self.system.continuous else rule.horizon
        if math.isinf(horizon) and not rule.discount:
            raise self._endless(states.shown(resting.argmax()))
        ends = np.where(resting, horizon, clocks)
        lengths = np.exp(-rule.discount * clocks) * self.discounted_length(ends - clocks)
        return lengths * self.at_points("running", states), np.exp(-rule.discount * ends)

    def discounted_length(self, spans: Array) -> Array:
        """What 1 for each step, or unit of time, adds up to over each of `spans`."""
        if not self.discount:
            return spans
        unit = self.discount if self.system.continuous else -math.expm1(-self.discount)
        return -np.expm1(-self.discount * spans) / unit

    def _endless(self, state: str) -> InputError:
        problem = f"cannot be reached from the state {state}, so a path may never end and the mean is infinite"
        return InputError("until", f"{problem}; give a time or a discount")

    def _outcomes(self) -> NDArray[np.integer]:
        ending, chain = self.members("until"), self.finite
        resting = (np.diff(chain.matrix.indptr) == 1) & (chain.matrix.diagonal() == 1)
        if chain.rates is not None:
            resting = chain.rates == 0
        if self.has_horizon:
            return np.select([ending, resting], [HIT, MISS], GOING)
        visited = np.isfinite(self.first_visits(~ending))
        if (state := first(visited & np.isinf(chain.steps_to(ending, ~ending)))) is not None:
            raise self._endless(chain.states.shown(state))
        visited[self.starts.states] = True
        return np.select([ending, visited], [HIT, GOING], MISS)

    def settled(self) -> Settled | None:
        if self.steps == 0 or self.time == 0 or self._ends_at_once():
            reason = "the horizon is 0" if self.steps == 0 or self.time == 0 else "the start is in the set until"
            if not self.is_listed:
                return Settled(
                    self.at_points("final", States.of(self.system.names, self.start_point()[None]))[0], reason
                )
            return Settled(float(self.starts.weights @ self.values("final")[self.starts.states]), reason)
        if not self.has_matrix:
            return None
        going = (self.outcomes == GOING) | (self.starts.law(self.finite.size) > 0)
        if self.values("final").any() or self.values("running")[going | (self.outcomes == MISS)].any():
            return None
        return Settled(0.0, "nothing is gained in any state that a path can reach")

    def _ends_at_once(self) -> bool:
        inside = self._start_in_target
        if inside.any() and not inside.all():
            raise InputError("start", "holds states both in and outside until; leave that set out")
        return bool(inside.all())

    def solution(self) -> float | None:
        finite, ending, continuous = self.finite, self.members("until"), self.system.continuous
        has_horizon = self.steps is not None or self.time is not None
        going = ~ending if self.has_horizon else self.outcomes == GOING
        law, finals = self.starts.law(finite.size), self.values("final")
        kept, chain = going | (law > 0), Transient.of(finite, going, ending, law, self.most_work)
        on_ending = (finite.matrix @ (finals * ending))[kept]
        running, discount = self.values("running")[kept], self.discount or 0.0
        if continuous:
            assert chain.rates is not None
            gains = running + chain.rates * on_ending  # for each unit of time
        else:
            gains = running + math.exp(-discount) * on_ending
        chain = chain.discounted(discount, continuous) if discount else chain
        if self.time is None:
            if chain.rates is not None and not chain.rates.all():
                return None
            gains = gains * chain.holding
        if not has_horizon:
            return chain.total(gains)
        spread = chain.spread(self.path_rule.horizon, by_time=self.time is not None)
        return None if spread is None else float(spread[0] @ finals[kept] + spread[1] @ gains)


@dataclass(frozen=True, eq=False)
class Cycle(PathMean):
    """The mean of ∫ `running` from the one state `start` until the chain is first there again."""

    def __post_init__(self) -> None:
        self._set(until=self.start)
        super().__post_init__()

    def _ends_at_once(self) -> bool:
        return False
