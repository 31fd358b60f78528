"""Crude Monte Carlo for walks and queues.

A busy cycle ends by itself, and is a hit or a miss. A walk never ends, so with light tails it is given up once
Lundberg's inequality puts its chance of coming back at a billionth of its chance at the start. The steady-state
wait is estimated by regeneration, as (customers above the level in a cycle) / (customers in a cycle), and so is
the maximum of a heavy-tailed walk, which has the same law.
"""

import math
from dataclasses import replace

import numpy as np

from raresim_dist.estimators.base import Plan
from raresim_dist.estimators.baseline import Baseline, CrudeForm
from raresim_dist.estimators.walks.paths import WalkProgress, exits
from raresim_dist.jit import kernel
from raresim_dist.models.walks import Walk
from raresim_dist.statistics.intervals import estimate_of
from raresim_dist.statistics.reading import Reading
from raresim_dist.statistics.sample import Sample
from raresim_dist.streams import Array, Rng

_GIVE_UP = 1e-9  # a judgement: far below any error that crude can reach, while a walk's length grows only as its log
_TRIAL_STEPS = 2**16  # a judgement, as is the next: some 650 waits then lie above the level where clumps are measured
_SEEN_QUANTILE = 0.99


@kernel
def _regenerate(
    steps: Array, floor: float, ceiling: float, cap: int, above: Array, lengths: Array, at: tuple[int, float, int]
) -> tuple[int, int, float, int]:
    done, wait, age = at
    used = 0
    while used < steps.size and done < above.size:
        wait, age, used = wait + steps[used], age + 1, used + 1
        lengths[done] = age
        if wait >= ceiling:
            above[done] += 1
        over = (wait <= floor) | (age >= cap)
        wait, age, done = (0.0 if over else wait), (0 if over else age), done + over
    return used, done, wait, age


class CrudeWalk(CrudeForm):
    models = (Walk,)

    def prepare(self, model: Walk, rng: Rng) -> Plan:
        floor, ceiling = model.barriers
        if floor > -math.inf:
            return Plan({"floor": floor}, reading=Reading(binomial=True))
        if not model.is_waiting_time and (theta := model.lundberg_root):
            extra = {"bias_bound": _GIVE_UP * math.exp(-theta * ceiling)}
            return Plan({"floor": math.log(_GIVE_UP) / theta}, reading=Reading(binomial=True), extra=extra)
        return Plan({"floor": None}, reading=Reading(hit_bounds=_hit_bounds(model)))

    def sample(self, model: Walk, plan: Plan, rng: Rng, n: int) -> Sample:
        step, ceiling = model.step, plan.data.get("ceiling", model.ceiling)  # `baseline` lowers it
        if plan["floor"] is not None:
            ends, work, truncated = exits(step, plan["floor"], ceiling, self.max_steps, rng, n)
            return Sample((ends >= ceiling).astype(float), work, truncated=truncated)
        above, lengths, at = np.zeros(n), np.empty(n), WalkProgress(n)
        for size in at.blocks():
            steps, state = step.sample(rng, size), (at.done, at.position, at.age)
            at.move(*_regenerate(steps, model.tie, ceiling, self.max_steps, above, lengths, state))
        truncated = int(np.count_nonzero(lengths >= self.max_steps))
        return Sample(above, at.work, denominators=lengths, truncated=truncated)

    def baseline(self, model: Walk, rng: Rng) -> Baseline | None:  # type: ignore[override]
        """Long waits come in clumps. That is measured at the highest level at which a short run still sees them."""
        plan = self.prepare(model, rng)
        if plan.reading.binomial:
            return super().baseline(model, rng)
        climb = np.cumsum(model.step.sample(rng, _TRIAL_STEPS))
        waits = climb - np.minimum(np.minimum.accumulate(climb), 0)
        level = min(model.level, float(np.quantile(waits, _SEEN_QUANTILE)))
        if level <= 0:
            return super().baseline(model, rng)
        lowered = replace(plan, data={**plan.data, "ceiling": math.nextafter(level + model.tie, math.inf)})
        tally = self.short_run(model, lowered, rng)
        plain = Baseline.of(tally)  # a cycle costs the same at any level
        estimate = estimate_of(tally, plan.reading)
        p, relative_error = estimate.plain(estimate.mean), estimate.relative_error
        if not (p and relative_error and p < 1):
            return plain
        return replace(plain, factor=relative_error**2 * tally.samples * p / (1 - p))


def _hit_bounds(model: Walk) -> list[tuple[float, float]]:
    """Bounds on the steady-state probability in terms of q, the chance that a cycle passes the level x.

    After passing it by O, a cycle lasts at most (x + O + L)/|drift| more steps on average, by Wald's identity,
    where L = E[(step⁻)²]/|drift| is Lorden's bound on the final undershoot. For any c, O ≤ c + (gain − c)⁺. So
    the probability is at most q (1 + (x + c + L)/|drift|) + E(gain − c)⁺/|drift|.
    """
    gain, drift, falling = model.step.gain, -model.step.mean, model.step.loss or model.step.gain
    undershoot = (falling.variance + falling.mean**2) / drift
    if model.step.loss is None and gain.support[0] > -math.inf:
        undershoot = min(undershoot, -gain.support[0])
    bounds = [(0.0, 1.0)]
    is_one_sided = model.step.loss is None or min(gain.support[0], falling.support[0]) >= 0  # as the bounds assume
    if math.isfinite(undershoot) and is_one_sided:
        depth = np.arange(0.5, 34 if gain.discrete else 600, 0.25)  # SciPy's discrete quantiles go no deeper
        c = np.maximum(gain.upper_quantile(depth), 0)
        c, depth = c[np.isfinite(c)], depth[np.isfinite(c)]
        excess = np.cumsum((np.diff(c) * np.exp(-depth[:-1]))[::-1])[::-1]  # an upper sum for ∫ P(gain > t) dt
        bounds += [(1 + (model.level + c[i] + undershoot) / drift, excess[i] / drift) for i in range(0, 128, 8)
                   if i < excess.size]  # fmt: skip
    return [(float(a), float(b)) for a, b in bounds]
