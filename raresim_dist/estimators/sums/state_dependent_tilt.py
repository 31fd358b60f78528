"""A tilt for each term of a light-tailed sum."""

import functools
import math
from dataclasses import dataclass

import numpy as np

from raresim_dist import meter
from raresim_dist.distributions import Distribution
from raresim_dist.estimators.base import Estimator, Plan
from raresim_dist.estimators.sums.saddlepoint import saddlepoint, seconds_per_tilted_draw, spread, why_no_tilt
from raresim_dist.estimators.sums.totals import Integers
from raresim_dist.jit import kernel
from raresim_dist.models.sums import Sum
from raresim_dist.statistics.reading import Reading
from raresim_dist.statistics.sample import Sample
from raresim_dist.streams import Array, Rng

# Judgements. A finer or wider grid has less variance, and a longer search at each term.
_WIDEST_GAP = 0.4  # between two points, in standard deviations of a tilted term
_REACH = 4.0  # of the grid on either side, in the same units
_MOST_TRIES = 64  # at a next point, on either side
_POOL = 4096  # terms drawn at once for one tilt: more would be quicker, and more would be left over

GridPoint = tuple[float, float, float]  # θ, ζ(θ) and ζ'(θ)


@kernel
def _advance(
    pools: Array, left: Integers, grid: Array, level: float, totals: Array, logs: Array, to_go: int, path: int
) -> tuple[int, int, int]:
    """Take all paths on in lockstep, with terms from the pool of each point. It stops at a pool that is empty."""
    thetas, zetas, means = grid[0], grid[1], grid[2]
    while to_go > 1:
        for i in range(path, totals.size):
            needed, point = (level - totals[i]) * (2 / to_go), 0
            for j in range(means.size - 1):
                point += needed > means[j] + means[j + 1]
            if left[point] == 0:
                return to_go, i, point
            left[point] -= 1
            term = pools[point, left[point]]
            totals[i] += term
            logs[i] += zetas[point] - thetas[point] * term
        to_go, path = to_go - 1, 0
    return to_go, 0, 0


@dataclass(frozen=True)
class StateDependentTilt(Estimator):
    """State-dependent tilting: aim at the level afresh before every term.

    With the total s and r terms to go, the next term is tilted by the θ that solves ζ'(θ) = (level − s)/r, or not at
    all if the sum is on course without help. The last term is not drawn, since its chance of closing the gap is known:

        P(S ≥ level) = E[exp(Σ ζ(θ_k) − θ_k X_k) × P(X ≥ level − S_(n−1))].

    The relative variance stays bounded as n grows, where that of one fixed tilt grows like √n. Each θ is taken from a
    grid of tilts, which is finest where most paths are; any choice of θ keeps the estimate unbiased.
    Kroese, Taimre and Botev, "Handbook of Monte Carlo Methods", Example 10.11.

    When it fails
    -------------
    It needs a fixed number of light-tailed terms with one law, and refuses other sums. A term costs more than under
    `tilt`, which can therefore be quicker for short sums.

    Examples
    --------
    >>> from scipy.stats import norm
    >>> from raresim_dist import estimate
    >>> result = estimate(Sum(norm(), 100, 60), StateDependentTilt(), samples=1000)
    >>> print(f"{result.estimate:.0e}")
    1e-09
    """

    models = (Sum,)

    def objection(self, model: Sum) -> str | None:
        if reason := why_no_tilt(model, "state_dependent_tilt"):
            return reason
        if model.settled() or (len(model.parts) == 1 and model.parts[0].is_fixed):
            return None
        cause = "model.count: is random" if len(model.parts) == 1 else "model.terms: differ"
        return f"{cause}, and state_dependent_tilt needs a fixed number of terms with one law; try tilt"

    def prepare(self, model: Sum, rng: Rng) -> Plan:
        law, count = model.parts[0].law, model.mean_count
        theta = saddlepoint(model) if count > 1 else 0.0
        start = theta, law.cumulant(theta), law.tilted_mean(theta)
        points = [*_grid_points(law, start, count, -1)[::-1], start, *_grid_points(law, start, count, 1)]
        return Plan(
            {"ladder": np.ascontiguousarray(np.transpose(points))},
            reading=Reading(zero_variance=True) if count == 1 else Reading(leverage=float(theta == 0)),
            extra={"theta": theta, "rungs": len(points)},
            seconds_per_work=seconds_per_tilted_draw(law, points[-1][0]) + 1.2e-8 + 4e-8 / count,
            work_per_sample=count,
        )

    def sample(self, model: Sum, plan: Plan, rng: Rng, n: int) -> Sample:
        law, count, grid = model.parts[0].law, int(model.mean_count), plan["ladder"]
        points, totals, logs = grid.shape[1], np.zeros(n), np.zeros(n)
        pools, left = np.empty((points, _POOL)), np.zeros(points, np.int64)
        sizes = [n * count // (16 * points)] * points
        to_go, path = count, 0
        while True:
            meter.check()
            to_go, path, point = _advance(pools, left, grid, model.threshold, totals, logs, to_go, path)
            if to_go == 1:
                return Sample.from_logs(logs + law.logsf(model.threshold - totals), n * count)
            tilted = plan.derived(f"point {point}", functools.partial(law.tilted, grid[0, point]))
            left[point] = sizes[point] = size = min(2 * sizes[point] + 32, _POOL)
            pools[point, :size] = tilted.sample(rng, size)


def _grid_points(law: Distribution, start: GridPoint, count: float, direction: int) -> list[GridPoint]:
    """Tilts on one side of `start`. With all terms to go, paths differ by 1/√count, so the gaps grow from there."""
    points, (theta, _, mean), covered = [], start, 0.0
    gap = min(0.5 / math.sqrt(count), _WIDEST_GAP)
    step = min(gap / spread(law), theta / 8 or math.inf)
    for _ in range(_MOST_TRIES):
        if covered > _REACH or (direction < 0 and theta == 0):
            break
        further = max(theta + direction * step, 0.0)
        zeta = law.cumulant(further)
        moved = law.tilted_mean(further) - mean if zeta < math.inf else math.inf
        distance = math.sqrt(abs(moved) * step)
        if distance > 1.5 * gap:
            step /= min(distance / gap, 4)
        elif direction * moved <= 1e-9 * spread(law):  # the end of a bounded law
            break
        else:
            theta, mean, covered = further, mean + moved, covered + distance
            points.append((theta, zeta, mean))
            gap = min(1.3 * gap, _WIDEST_GAP)
            step *= min(gap / distance, 1.5)
    return points
