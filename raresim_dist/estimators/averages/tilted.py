"""The chain that steps in proportion to P(x, y) V(y), and its use for `TimeAverage`.

Any positive V gives an unbiased estimate. How good it is shows in Chernoff's bound on the second moment,

    E[weight²; S ≥ level] ≤ E[weight² exp(η (S − level))],

which takes only products of the matrix with a vector, whatever the rewards are.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import optimize, sparse, special

from raresim_dist.errors import NotApplicableError
from raresim_dist.estimators.base import Plan, Reading, Sample
from raresim_dist.estimators.chains.alias import StartSampler
from raresim_dist.estimators.chains.walker import SECONDS_PER_STEP, Walker
from raresim_dist.jit import kernel
from raresim_dist.models.base import Settled
from raresim_dist.models.chains import TimeAverage
from raresim_dist.models.chains.chain import from_rows, with_entries
from raresim_dist.models.chains.slices import slices
from raresim_dist.streams import Array, Rng

MOST_TILT = 600.0  # ζ × the range of the rewards, so that its exponential is a double

# Judgements, which trade the cost of preparing against how good the tilt and its bound are. They cause no bias.
_SEARCH_WORK = 2 * 10**6  # multiplications, for one bound in a search
_CHECK_WORK = 5 * 10**7  # for the bound that is kept
_FEWEST_PRODUCTS = 64  # with the matrix, for any bound
_PILOT_STEPS = 2 * 10**7  # at most
_PILOT_PATHS = 2**18  # at most
_PILOT_HITS = 50  # effective ones, which place the mean to 15%
_HOPELESS = 1e9  # a bound on the relative variance
_SECONDS_PER_ENTRY = 1e-8  # nominal, of a product in logarithms


def log_chances(matrix: sparse.csr_array, log_v: Array) -> Array:
    """For each entry, the log of its chance under V."""
    logs = np.log(matrix.data) + log_v[matrix.indices]
    logs -= from_rows(matrix, np.maximum.reduceat(logs, matrix.indptr[:-1]))
    return np.maximum(logs - from_rows(matrix, np.log(np.add.reduceat(np.exp(logs), matrix.indptr[:-1]))), -690)


@kernel
def _multiply(indptr: Any, indices: Any, entries: Array, vector: Array, times: int, greatest: bool) -> Array:
    """Products of a matrix with a vector, both in logs. With `greatest`, a sum is replaced by its greatest term."""
    vector, product = vector.copy(), np.empty_like(vector)
    for _ in range(times):
        for x in range(vector.size):
            top, total = -np.inf, 0.0
            for at in range(indptr[x], indptr[x + 1]):
                top = max(top, entries[at] + vector[indices[at]])
            for at in range(indptr[x], indptr[x] if greatest else indptr[x + 1]):
                total += math.exp(entries[at] + vector[indices[at]] - top)
            product[x] = top if greatest else top + math.log(total)
        vector, product = product, vector
    return vector


class ChernoffBounds:
    """Means over all paths of a `TimeAverage`, and the work that they took."""

    def __init__(self, model: TimeAverage) -> None:
        self.model, self.matrix, self.work = model, model.finite.matrix, 0.0
        self.excess = model.values("reward") - model.threshold / model.steps
        self.span = float(np.ptp(self.excess[self.matrix.indices]))
        self._logs, self._gains = np.log(self.matrix.data), self.excess[self.matrix.indices]

    def settled(self) -> Settled | None:
        """0, if even the best path falls short."""
        if self.model.steps * self.matrix.nnz > _CHECK_WORK:
            return None
        rewards, zeros = self.model.values("reward")[self.matrix.indices], np.zeros(len(self.excess))
        best = self._after(rewards, zeros, self.model.steps, greatest=True)[self.model.starts.states].max()
        reason = f"no path has a mean reward above {best / self.model.steps:g}"
        return Settled(0.0, reason) if best < self.model.threshold else None

    def saddlepoint(self) -> float:
        """The ζ ≥ 0 that gives the least Chernoff bound on the chance."""
        return self._least(lambda zeta: self._log_mean(self._logs + zeta * self._gains, _SEARCH_WORK))

    def halfway_vector(self, zeta: float) -> Array:
        """log V from E exp(ζ × the sum over half of the horizon). Unlike a Perron vector, any chain has one."""
        entries, times = self._logs + zeta * self._gains, self._affordable(_SEARCH_WORK) // 2
        vector = self._after(entries, np.zeros(len(self.excess)), times)
        return zeta * self.excess + (vector + self._after(entries, vector, 1)) / 2  # two, in case of a period

    def log_second_moment(self, log_v: Array, eta: float, work: float = _SEARCH_WORK) -> float:
        """Chernoff's bound on it."""
        return self._log_mean(2 * self._logs - log_chances(self.matrix, log_v) + eta * self._gains, work)

    def plan(self, log_v: Array, rng: Rng, cure: str, **parts: Any) -> Plan:
        """A plan to sample under V, with an error that allows for what the bound leaves room for."""
        model = self.model
        plan = Plan({"log_v": log_v}, seconds_per_work=SECONDS_PER_STEP, work_per_sample=model.steps, **parts)
        eta = self._least(lambda eta: self.log_second_moment(log_v, eta))
        log_bound = self.log_second_moment(log_v, eta, _CHECK_WORK)
        logs = _log_weights(model, plan, rng, 8)
        while (
            len(logs) * model.steps < _PILOT_STEPS and len(logs) < _PILOT_PATHS and _effective_size(logs) < _PILOT_HITS
        ):
            logs = np.concatenate([logs, _log_weights(model, plan, rng, len(logs))])
        if not _effective_size(logs):
            raise NotApplicableError(f"none of {len(logs):,} tilted paths had a mean reward that high; try {cure}")
        spread = math.exp(min(log_bound - 2 * (special.logsumexp(logs) - math.log(len(logs))), 600))
        if spread > _HOPELESS:
            raise NotApplicableError(f"the tilt may have a relative variance of {spread:.1e}; try {cure}")
        work = self.work + len(logs) * model.steps
        extra = {**plan.extra, "variance_bound": max(spread - 1, 0.0), "setup_work": round(work)}
        return replace(plan, work=work, extra=extra, reading=Reading(leverage=2 * max(spread, 1)))

    def _least(self, convex: Callable[[float], float]) -> float:
        """Where on [0, MOST_TILT/span] a convex function is least, or stops falling by much."""
        points = [0.0, 0.1 / self.span / self.model.steps]
        values = [convex(point) for point in points]
        while 4 * (tilt := points[-1] * self.span) < MOST_TILT and values[-1] < values[-2] - (1e-3 if tilt > 1 else 0):
            points.append(4 * points[-1])
            values.append(convex(points[-1]))
        if len(points) == 2:
            return 0.0
        low, high = points[-3], points[-1]
        found = optimize.minimize_scalar(convex, bounds=(low, high), options={"xatol": high / 1000, "maxiter": 12})
        return float(found.x) if found.fun < values[-2] else points[-2]

    def _affordable(self, work: float) -> int:
        return min(self.model.steps, max(int(work // self.matrix.nnz), _FEWEST_PRODUCTS))

    def _log_mean(self, entries: Array, work: float) -> float:
        """The log of the total over all paths. Beyond what `work` pays for, it grows as in the last half."""
        times, starts = self._affordable(work), self.model.starts
        lap = times // 24 * 12  # a multiple of the common periods
        before = self._after(entries, np.zeros(len(self.excess)), times - lap)
        after = self._after(entries, before, lap)
        first, last = (float(special.logsumexp(part[starts.states], b=starts.weights)) for part in (before, after))
        return last + (last - first) * (self.model.steps - times) / max(lap, 1)

    def _after(self, entries: Array, vector: Array, times: int, *, greatest: bool = False) -> Array:
        self.work += times * self.matrix.nnz
        for run in slices(times, self.matrix.nnz, seconds_per_unit=_SECONDS_PER_ENTRY):
            vector = _multiply(self.matrix.indptr, self.matrix.indices, entries, vector, len(run), greatest)
        return vector


def sample_tilted(model: TimeAverage, plan: Plan, rng: Rng, n: int) -> Sample:
    return Sample.from_logs(_log_weights(model, plan, rng, n), n * model.steps)


def _log_weights(model: TimeAverage, plan: Plan, rng: Rng, n: int) -> Array:
    def make() -> tuple[Walker, StartSampler]:
        matrix = model.finite.matrix
        logs, rewards = log_chances(matrix, plan["log_v"]), model.values("reward")[matrix.indices]
        walker = Walker(with_entries(matrix, np.exp(logs)), log_weights=np.log(matrix.data) - logs, totals=rewards)
        return walker, StartSampler(model.starts)

    walker, start_sampler = plan.derived("walker", make)
    walks = walker.walk(rng, start_sampler(rng, n), model.steps)
    return np.where(walks.totals >= model.threshold, walks.log_weights, -np.inf)


def _effective_size(logs: Array) -> float:
    """The number of equal weights that these are worth."""
    if np.isneginf(logs).all():
        return 0.0
    return math.exp(2 * special.logsumexp(logs) - special.logsumexp(2 * logs))
