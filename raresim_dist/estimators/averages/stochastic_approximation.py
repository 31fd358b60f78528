"""Learning the Perron tilt from one run of the chain."""

from dataclasses import dataclass

import numpy as np

from raresim_dist.errors import InputError, NotApplicableError, one_of, real, whole_number
from raresim_dist.estimators.averages.learning import SCHEDULES, Learner
from raresim_dist.estimators.averages.regeneration import plan_cycles, sample_cycles
from raresim_dist.estimators.averages.tilted import MOST_TILT, ChernoffBounds, sample_tilted
from raresim_dist.estimators.base import Estimator, Plan, Sample
from raresim_dist.models.chains import ConditionedMean, TimeAverage
from raresim_dist.streams import Rng

# a and b. Those of the adaptive schedule are a judgement, and the others are the paper's.
_STEP_SIZES = {"adaptive": (0.8, 0.0), "global": (0.15, 1e-3), "per_state": (0.15, 1e-3), "constant": (0.15, 1e-6)}
_STEPS_FOR_HORIZON = 4 * 10**6  # a judgement: learning too little costs only variance
_STEPS_FOR_LONG_RUN = 2 * 10**7  # more, since there it is a bias


@dataclass(frozen=True)
class StochasticApproximation(Estimator):
    """Learn the Perron tilt of a chain from one run, with no eigen-solver, and then sample under it.

    The run moves in proportion to P(x, y) V(y), and learns the Perron vector V and the tilt ζ together:

        V(x) ← V(x) + a (exp(ζ g(x)) Σ P(x, y) V(y) / ρ − V(x)),        ζ ← max(ζ + b (α − g(y)), 0),

    where g is the reward and α is `at_least`. For `TimeAverage` the learned chain is a change of measure, so learning
    too little costs variance and nothing else. For `ConditionedMean` it is the answer itself, and learning too little
    is a bias that independent runs share; the interval allows for it.
    Borkar, Juneja and Kherani, "Performance analysis conditioned on rare events: an adaptive simulation scheme",
    section 3.

    When it fails
    -------------
    It loses to `PerronTilt` wherever the eigenvector can be computed, and at short horizons, for which the long-run ζ
    is too small. A chain with wells that it does not leave within the run can mislead it.

    Parameters
    ----------
    schedule : str
        That of the step sizes: "adaptive", or the paper's "global", "per_state" or "constant".
    a, b : float, optional
        The scales of the step sizes of V and of ζ. By default the schedule's own.
    learning_steps : int, optional
        The most steps to learn from. By default 4e6 for `TimeAverage`, and 2e7 for `ConditionedMean`.
    epsilon : float, optional
        Learning also ends once ρ has changed by less than this in 1,000 steps, 100 times in succession.
    zeta : float, optional
        Hold ζ here, so that the run finds the Perron root for it.

    Examples
    --------
    >>> from raresim_dist import estimate
    >>> heads = TimeAverage([[0.5, 0.5], [0.5, 0.5]], start=0, reward="state", at_least=0.9, steps=50)
    >>> print(f"{estimate(heads, StochasticApproximation(learning_steps=10**5), samples=2000).estimate:.0e}")
    2e-09
    """

    schedule: str = "adaptive"
    a: float | None = None
    b: float | None = None
    learning_steps: int | None = None
    epsilon: float | None = None
    zeta: float | None = None

    models = (TimeAverage, ConditionedMean)

    def __post_init__(self) -> None:
        one_of("schedule", self.schedule, SCHEDULES)
        bounds = {"a": {"above": 0, "most": 1}, "b": {"above": 0}, "epsilon": {"above": 0}, "zeta": {"least": 0}}
        for key in bounds:
            if getattr(self, key) is not None:
                self._set(**{key: real(key, getattr(self, key), **bounds[key])})
        if self.learning_steps is not None:
            self._set(learning_steps=whole_number("learning_steps", self.learning_steps))
        if self.b is not None and self.schedule == "adaptive":
            raise InputError("b", f"is {self.b:g}, but the adaptive schedule finds its own; choose another schedule")

    def objection(self, model: TimeAverage | ConditionedMean) -> str | None:
        if isinstance(model, ConditionedMean) and model.system.continuous:
            return "model.chain: it learns means over steps, not over time; set chain.time_step, or try perron_tilt"
        return model.why_no_matrix()

    def prepare(self, model: TimeAverage | ConditionedMean, rng: Rng) -> Plan:
        bounds = ChernoffBounds(model) if isinstance(model, TimeAverage) else None
        if bounds and (settled := bounds.settled()):
            return Plan(settled=settled, work=bounds.work)
        learner = self._learner(model)
        steps = self.learning_steps or (_STEPS_FOR_HORIZON if bounds else _STEPS_FOR_LONG_RUN)
        in_stages = self.schedule == "adaptive" and self.zeta is None
        curves: dict[str, list[tuple[float, float]]] = {}
        for _ in (learner.in_stages if in_stages else learner.evenly)(rng, steps):
            point = {"zeta": learner.zeta, "rho": learner.rho}
            if isinstance(model, ConditionedMean):
                point["running_mean"] = float(learner.visits @ model.values("observe")) / learner.steps
            for name, value in point.items():
                curves.setdefault(name, []).append((learner.steps, value))
        if learner.has_diverged and self.schedule != "adaptive":
            cause = f"under {self.schedule} step sizes the run did not come back to the state that holds ρ"
            raise NotApplicableError(f"estimator.schedule: {cause}; try adaptive, or a smaller estimator.b")
        extra = {
            "zeta": learner.zeta,
            "rho": learner.rho,
            "residual": learner.residual,
            "learning_steps": learner.steps,
        }
        if isinstance(model, ConditionedMean):
            return plan_cycles(model, learner, rng, extra, curves)
        assert bounds is not None
        bounds.work += learner.work
        log_v = np.log(learner.v) if self.schedule == "adaptive" else learner.smoothed()
        return bounds.plan(log_v, rng, "perron_tilt", extra=extra, curves=curves)

    def sample(self, model: TimeAverage | ConditionedMean, plan: Plan, rng: Rng, n: int) -> Sample:
        if isinstance(model, TimeAverage):
            return sample_tilted(model, plan, rng, n)
        return sample_cycles(model, plan, rng, n)

    def _learner(self, model: TimeAverage | ConditionedMean) -> Learner:
        chain, rewards = model.finite, model.values("reward")
        if chain.closed_classes.max() > 0:
            raise NotApplicableError("model.chain: one run cannot visit several closed classes; try perron_tilt")
        if (self.zeta or 0) * np.ptp(rewards) > MOST_TILT:
            most = MOST_TILT / np.ptp(rewards)
            raise InputError("estimator.zeta", f"is {self.zeta:g}, but these rewards allow at most {most:.3g}")
        recurrent = chain.closed_classes == 0
        start = int(model.starts.states[0]) if isinstance(model, TimeAverage) else 0
        home, (a, b) = start if recurrent[start] else int(recurrent.argmax()), _STEP_SIZES[self.schedule]
        sizes = {"a": self.a or a, "b": (self.b or b) if self.zeta is None else 0.0, "epsilon": self.epsilon or 0.0}
        return Learner(chain, rewards, model.at_least, home, self.schedule, zeta=self.zeta or 0.0, **sizes)
