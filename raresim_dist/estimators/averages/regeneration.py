"""`ConditionedMean` from cycles of a learned chain, with an allowance for what is not yet learned.

The learned chain is the exact tilt for a reward that is off by the residual of V, and its mean reward is not quite
α. Changing the tilt by a function d moves the mean of f by the long-run covariance of f and d. So the gap to α is
taken out by regression on the reward, and Cauchy and Schwarz bound what is left.
"""

import math
from typing import Any

import numpy as np

from raresim_dist.caveats import Caveat
from raresim_dist.errors import NotApplicableError
from raresim_dist.estimators.averages.learning import Learner
from raresim_dist.estimators.averages.tilted import MOST_TILT, log_chances
from raresim_dist.estimators.base import Plan, Reading, Sample
from raresim_dist.estimators.chains.walker import SECONDS_PER_STEP, Walker, Walks
from raresim_dist.models.chains import ConditionedMean
from raresim_dist.models.chains.chain import with_entries
from raresim_dist.streams import Rng

_MOST_STEPS = 10**8  # of a cycle, as for the paths of other estimators

# Judgements, which trade the cost of the pilot against how well it measures the bias.
_PILOT_STEPS = 2 * 10**7  # as many as learning takes by default
_PILOT_CYCLES = 2**20  # at most
_PILOT_LIMIT = 5 * 10**6  # steps of one of them
_WORTH_A_WARNING = 0.01  # a relative bias: the usual error


def plan_cycles(model: ConditionedMean, learner: Learner, rng: Rng, extra: dict[str, Any], curves: Any) -> Plan:
    data = {"log_v": np.log(learner.v), "hub": int(learner.visits.argmax())}
    plan, pilots, work = Plan(data), list[Walks](), 0
    while work < _PILOT_STEPS and (count := max(sum(len(part.steps) for part in pilots), 16)) < _PILOT_CYCLES:
        pilots.append(_cycles(model, plan, rng, count, _PILOT_LIMIT))
        work += pilots[-1].work
        if (pilots[-1].ends != data["hub"]).any():
            cause = f"a cycle of the learned chain took more than {_PILOT_LIMIT:,} steps"
            raise NotApplicableError(f"{cause}; try perron_tilt, or more estimator.learning_steps")
    lengths, observed, excess = (
        np.concatenate([getattr(part, name) for part in pilots]).astype(float)
        for name in ("steps", "totals", "log_weights")
    )
    mean, surplus = observed.sum() / work, excess.sum() / work
    observed, excess = observed - mean * lengths, excess - surplus * lengths
    spread, curvature = math.sqrt(observed @ observed / work), max(excess @ excess / work, 1e-300)

    binding = learner.zeta > 0 or surplus < 0
    slope = observed @ excess / work / curvature if binding else 0.0
    gap = math.hypot(surplus, math.sqrt(curvature / work)) if binding else 0.0
    doubt = spread / 2 * (gap / math.sqrt(curvature) + learner.residual * math.sqrt(lengths @ lengths / work))
    worst = float(np.ptp(model.values("observe"))) / 2
    if binding and abs(surplus) > 0.2 * learner.zeta * curvature + 5 * math.sqrt(curvature / work):
        slope, doubt = 0.0, worst  # ζ is too far off for a straight line
    if surplus < -1e-9 and learner.zeta * np.ptp(model.values("reward")) > MOST_TILT / 2:
        nearest = f"the nearest is {model.at_least + surplus:.4g}"
        raise NotApplicableError(f"model.at_least: no tilt gave the mean reward {model.at_least:g}; {nearest}")
    bias = min(doubt, worst) / (abs(mean - slope * surplus) or worst)

    warnings = []
    if bias > _WORTH_A_WARNING:
        cause = f"V has a residual of {learner.residual:.1e}, and the mean reward is {model.at_least + surplus:.4g}"
        cure = "raise estimator.learning_steps, or try perron_tilt"
        allowance = f"the interval allows {bias:.0%} for that"
        warnings.append(Caveat("learning_unfinished", f"learning is unfinished: {cause}", allowance, cure))
    extra = {**extra, "mean_reward": model.at_least + surplus, "bias": bias, "setup_work": learner.work + work}
    # A short run may miss the long cycles that make the variance, which the pilot has met.
    deviation = float(np.std(observed - slope * excess) / lengths.mean())
    reading = Reading(bias=bias, least_variance=(deviation / mean) ** 2 if abs(mean) > deviation / 100 else 0.0)
    costs: dict[str, Any] = {"seconds_per_work": SECONDS_PER_STEP, "work_per_sample": float(lengths.mean())}
    return Plan(data | {"slope": slope}, learner.work + work, reading, extra, warnings, curves, **costs)


def sample_cycles(model: ConditionedMean, plan: Plan, rng: Rng, n: int) -> Sample:
    walks = _cycles(model, plan, rng, n, _MOST_STEPS)
    values, cut = walks.totals - plan["slope"] * walks.log_weights, int((walks.ends != plan["hub"]).sum())
    return Sample(values, walks.work, denominators=walks.steps.astype(float), truncated=cut)


def _cycles(model: ConditionedMean, plan: Plan, rng: Rng, n: int, limit: int) -> Walks:
    """From the plan's regeneration state, "hub". The two sums of each are of the reward less α, and of `observe`."""

    def make() -> Walker:
        matrix, returned = model.finite.matrix, np.arange(model.finite.size) == plan["hub"]
        excess, observed = model.values("reward") - model.at_least, model.values("observe")
        chances = with_entries(matrix, np.exp(log_chances(matrix, plan["log_v"])))
        return Walker(chances, returned, excess[matrix.indices], observed[matrix.indices])

    return plan.derived("walker", make).walk(rng, np.full(n, plan["hub"]), limit)
