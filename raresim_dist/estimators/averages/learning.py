"""Learning V, ρ and ζ from one run of the chain, in memory linear in the states.

The updates of `StochasticApproximation` are the paper's equations (7) to (9), in which ρ is V at one fixed state. They
stall, because a state whose V is too low is seldom visited, and so seldom corrected. The adaptive schedule therefore
also updates one other state at each step, in rotation; lets ρ follow the mean of log V; and moves ζ once in a stage,
by Newton's rule.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from raresim_dist import meter
from raresim_dist.estimators.averages.tilted import MOST_TILT
from raresim_dist.jit import inlined, kernel
from raresim_dist.models.chains.chain import FiniteChain
from raresim_dist.models.chains.slices import slices
from raresim_dist.streams import Array, Rng
from raresim_dist.streams.lanes import State, uniform

SCHEDULES = ("adaptive", "global", "per_state", "constant")
_ADAPTIVE, _GLOBAL, _PER_STATE, _CONSTANT = range(4)
_EPOCH = 10**6  # steps after which the paper's a(n) falls
_HUGE = 1e290  # V stays between this and its inverse, so that a row's sum is a double
_SECONDS_PER_STEP = 3e-8  # nominal

# Judgements, where the paper says nothing. They trade the speed of learning against its noise.
_SELDOM = 1000  # visits, below which a state's V is smoothed
_SMOOTHINGS = 300  # passes
_CHECK = 1000  # steps between looks at ρ
_QUIET = 100  # looks in succession that must find it within ε
_BATCHES = 16  # in a stage, whose means give the curvature
_GROWTH = 1.15  # of a stage over the one before
_FIRST_STAGE = 1500  # the steps are so many times its length, which makes about 35 stages
_IN_STAGES = 0.85  # the share of the steps in which ζ moves; the rest let V settle
_PAUSES = 100  # for the learning curves
_RUN = np.dtype(
    [(name, "f8") for name in ("zeta", "rho", "last_rho", "a", "b", "epsilon", "target", "most_zeta")]
    + [(name, "i8") for name in ("schedule", "home", "x", "turn", "steps", "quiet", "last_home")]
)


@inlined
def _update(run: Any, rows: tuple[Any, Any, Any], gains: Array, v: Array, x: int, a: float) -> None:
    (indptr, indices, data), total = rows, 0.0
    for at in range(np.uint32(indptr[x]), np.uint32(indptr[x + 1])):
        total += data[at] * v[np.uint32(indices[at])]
    old, factor = v[x], math.exp(run.zeta * gains[x]) / run.rho
    v[x] = min(max(old + a * (factor * total - old), 1 / _HUGE), _HUGE)
    if run.schedule == _ADAPTIVE:
        run.rho *= 1 + (v[x] - old) / (v[x] + old) / v.size
    else:
        run.rho = v[run.home]


@kernel
def _learn(state: State, run: Any, rows: Any, gains: Array, v: Array, visits: Array, n: int, gained: float) -> float:
    """Up to `n` more steps; returns `gained` plus their gains."""
    indptr, indices, data = rows
    for _ in range(n):
        if run.quiet >= _QUIET:
            break
        x, total = run.x, 0.0
        at, last = np.int64(indptr[x]), np.int64(indptr[x + 1]) - 1
        for other in range(at, last + 1):
            total += data[other] * v[np.uint32(indices[other])]
        rest = total * uniform(state) - data[at] * v[indices[at]]
        while rest > 0 and at < last:
            at += 1
            rest -= data[at] * v[np.uint32(indices[at])]
        a, b = run.a, run.b
        if run.schedule in (_GLOBAL, _PER_STATE):
            a /= run.steps // _EPOCH + 1
            b *= a / math.log(run.steps + 2)
        if run.schedule == _PER_STATE:
            a = run.a / (visits[x] // _EPOCH + 1)
        _update(run, rows, gains, v, x, a)
        if run.schedule == _ADAPTIVE:
            _update(run, rows, gains, v, run.turn, a)
            run.turn = run.turn + 1 if run.turn + 1 < v.size else 0
        if x == run.home:
            run.last_home = run.steps
        if run.steps % _CHECK == 0:
            run.quiet = run.quiet + 1 if abs(run.rho - run.last_rho) < run.epsilon else 0
            run.last_rho = run.rho
        run.x, run.steps, visits[x] = indices[at], run.steps + 1, visits[x] + 1
        gained += gains[run.x]
        run.zeta = min(max(run.zeta + b * (run.target - gains[run.x]), 0.0), run.most_zeta)
    return gained


class Learner:
    """`settings` are the fields `a`, `b`, `epsilon` and `zeta` of the run. Gains are the rewards less their least."""

    def __init__(
        self, chain: FiniteChain, rewards: Array, at_least: float, home: int, schedule: str, **settings: float
    ) -> None:
        self._matrix, self._floor, self._gains = chain.matrix, float(rewards.min()), rewards - rewards.min()
        self._span = float(np.ptp(rewards)) or 1.0
        # With too low a ρ, V can grow without end in states that the run then never leaves. So ρ begins too high.
        rho = 1.0 if schedule == "adaptive" else math.exp(settings["zeta"] * self._span)
        self.v, self.visits = np.full(chain.size, rho), np.zeros(chain.size)
        self._run, self._work_per_step = np.zeros(1, _RUN)[0], 2 if schedule == "adaptive" else 1
        settings |= {
            "rho": rho,
            "target": at_least - self._floor,
            "most_zeta": MOST_TILT / self._span,
        }
        for name, value in (settings | {"schedule": SCHEDULES.index(schedule), "home": home, "x": home}).items():
            self._run[name] = value

    @property
    def zeta(self) -> float:
        return float(self._run["zeta"])

    @property
    def rho(self) -> float:
        return math.exp(min(math.log(self._run["rho"]) + self.zeta * self._floor, 700))

    @property
    def steps(self) -> int:
        return int(self._run["steps"])

    @property
    def work(self) -> int:
        return self.steps * self._work_per_step

    @property
    def has_converged(self) -> bool:
        """Whether the paper's ε rule has stopped the run."""
        return bool(self._run["quiet"] >= _QUIET)

    @property
    def has_diverged(self) -> bool:
        """Whether the run has long stayed away from the state that holds ρ, so that nothing keeps V in check."""
        return bool(self.v.max() >= _HUGE or self._run["last_home"] < self.steps / 2)

    def smoothed(self) -> Array:
        """log V, with each state that was seldom visited set to the mean of its successors.

        V drops off a cliff where the run has not been, and a path that crossed it would have an enormous weight.
        """
        logs, seldom = np.log(self.v), self.visits < _SELDOM
        rows = self._matrix[seldom]
        for _ in range(_SMOOTHINGS):
            meter.check()
            logs[seldom] = rows @ logs
        return logs

    @property
    def residual(self) -> float:
        """How far V is from an eigenvector: the range over the states of the log of the root that each implies."""
        return float(
            np.ptp(self.zeta * self._gains + np.log(np.maximum(self._matrix @ self.v, 1e-300)) - np.log(self.v))
        )

    def evenly(self, rng: Rng, steps: int) -> Iterator[None]:
        """Run as the settings say, with pauses."""
        while self.steps < steps and not self.has_converged:
            self._advance(rng, min(steps // _PAUSES + 1, steps - self.steps))
            yield

    def in_stages(self, rng: Rng, steps: int) -> Iterator[None]:
        """Hold ζ for ever longer stages. It may change by a factor that shrinks whenever it turns back."""
        run, length, reach, pooled, last = self._run, max(steps // _FIRST_STAGE, _BATCHES), math.log(2), 0.0, 0.0
        while self.steps + length <= _IN_STAGES * steps and not self.has_converged:
            batch = length // _BATCHES
            means = np.array([self._advance(rng, batch) / batch for _ in range(_BATCHES)])[_BATCHES // 4 :]
            gap, curvature = run["target"] - means.mean(), batch * means.var(ddof=1)  # ln ρ has this second derivative
            pooled += length
            change = gap / max(curvature, 1e-300) * length / pooled
            reach = reach / 2 if gap * last < 0 else min(1.5 * reach, math.log(3))
            base = self.zeta or 0.1 / self._span / math.sqrt(length)
            least, most = base * math.exp(-reach) if self.zeta else 0.0, base * math.exp(reach)
            zeta = min(max(self.zeta + change, least), most, run["most_zeta"])
            if zeta != self.zeta + change:  # still far from the root, so this stage is not worth averaging over
                pooled = 0.0
            run["zeta"] = zeta if zeta * self._span * length > 0.1 else 0.0
            last, length = gap, math.ceil(_GROWTH * length)
            self.v /= math.sqrt(self.v.max()) * math.sqrt(self.v.min())
            yield
        while self.steps < steps and not self.has_converged and self.residual > 1e-12:
            self._advance(rng, min(steps // _PAUSES + 1, steps - self.steps))
            yield

    def _advance(self, rng: Rng, n: int) -> float:
        rows = self._matrix.indptr, self._matrix.indices, self._matrix.data
        gained = 0.0
        for part in slices(n, self._work_per_step, seconds_per_unit=_SECONDS_PER_STEP):
            gained = _learn(rng.state, self._run, rows, self._gains, self.v, self.visits, len(part), gained)
        return gained
