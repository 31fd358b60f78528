"""Whether a mean with a rare part is right, warned of, or silently wrong: `python -m benchmarks.rare_gains [RUNS]`.

The exact values come from closed forms and matrix powers. Only matrices are listed, so `auto` solves no other.
"""

import math
import sys
import time
from collections.abc import Iterator
from unittest.mock import patch

import numpy as np
from scipy import integrate, stats

from raresim_dist import estimate
from raresim_dist.errors import InputError
from raresim_dist.models import Chain, JumpChain, PathMean, Recurrence
from raresim_dist.streams import Array

NORMAL = {"z": {"dist": "norm"}}
_FAR = 4  # standard errors


class Dice(Chain):
    names = ("sixes",)

    def next_states(self, states: Array, rng: np.random.Generator) -> Array:
        return states + (rng.integers(6, size=states.shape) == 0)


def _jumps(*moves: tuple[str | float, dict[str, int]], time_step: float | None = None) -> JumpChain:
    variables = {name: [0, None] for _, change in moves for name in change}
    return JumpChain(variables, [{"rate": rate, "change": change} for rate, change in moves], time_step)


def _of_jumps() -> Iterator[tuple[str, PathMean, float]]:
    servers, empty, load = _jumps((3, {"n": 1}), ("n", {"n": -1})), {"n": 0}, -3 * math.expm1(-8)
    mean = load + 1e11 * stats.poisson.sf(20, load)
    yield "a step", PathMean(servers, empty, time=8, final="n + 1e11 * (n > 20)"), mean
    yield "the same as a function", PathMean(servers, empty, time=8, final=lambda n: n + 1e11 * (n > 20)), mean
    mean = load + 1e-9 * math.exp(load * math.expm1(2.1))
    yield "a steep term", PathMean(servers, empty, time=8, final="n + 1e-9 * exp(2.1 * n)"), mean

    two = _jumps((2, {"a": 1}), ("a", {"a": -1}), (1, {"b": 1}), ("b", {"b": -1}))
    a, b = -2 * math.expm1(-5), -math.expm1(-5)
    mean = a + b + 1e10 * stats.poisson.sf(9, a) * stats.poisson.sf(7, b)
    yield "two at once", PathMean(two, {"a": 0, "b": 0}, time=5, final="a + b + 1e10 * (a > 9 and b > 7)"), mean
    shocks = _jumps((4, {"loss": 1}), (1e-9, {"loss": 10**9}))
    yield "one rare jump", PathMean(shocks, {"loss": 0}, time=3, final="loss"), 15.0

    queue, n = _jumps((0.2, {"n": 1}), (0.6, {"n": -1}), time_step=1), np.arange(80)
    moves = np.diag(np.full(79, 0.2), 1) + np.diag(np.full(79, 0.6), -1)
    moves += np.diag(1 - moves.sum(axis=1))
    visits = np.linalg.solve((np.eye(80) - math.exp(-0.02) * moves).T, np.eye(80)[0])
    excess = np.maximum(n - 18, 0)
    yield "rare and discounted", PathMean(queue, empty, discount=0.02, running="max(n - 18, 0)"), visits @ excess
    model = PathMean(queue, empty, discount=0.02, running="n + 1e9 * max(n - 18, 0)")
    yield "that beside a common cost", model, visits @ (n + 1e9 * excess)
    moves[16] = np.eye(80)[16]
    law = np.linalg.matrix_power(moves, 150)[0]
    model = PathMean(queue, empty, steps=150, until="n >= 16", final="n + 1e6 * (n >= 16)")
    yield "a penalty that ends the path", model, law @ n + 1e6 * law[16]

    mean = 1 + 1e9 * stats.poisson.sf(13, 2) * math.exp(-0.2)
    batches = _jumps((0.5, {"n": 3}), (5, {"m": 1}))
    model = PathMean(batches, {"n": 0, "m": 0}, time=4, discount=0.05, final="exp(0.2) * m / 20 + 1e9 * (n >= 42)")
    yield "batches beside faster jumps", model, mean
    mean = -(2 - 1e8 * stats.poisson.cdf(1, 24)) + 24
    yield "too few jumps", PathMean(_jumps((8, {"n": 1})), empty, time=3, final="n - 2 + 1e8 * (n < 2)"), mean

    order, ladder = np.random.default_rng(0).permutation(25), np.zeros((25, 25))
    for place, state in enumerate(order):
        ladder[state, order[min(place + 1, 24)]] += 0.4
        ladder[state, order[0]] += 0.6
    costs = np.where(np.arange(25) == order[24], 1e10, np.arange(25) % 3)
    mean = sum(np.linalg.matrix_power(ladder, k)[order[0]] @ costs for k in range(50))
    yield "a matrix in no order", PathMean(ladder, int(order[0]), steps=50, running=costs.tolist()), mean


def _of_others() -> Iterator[tuple[str, PathMean, float]]:
    model = PathMean(Dice(), 0, steps=60, final="sixes + 1e9 * (sixes >= 30)")
    yield "a chain of one's own", model, 10 + 1e9 * stats.binom.sf(29, 60, 1 / 6)
    marked = Recurrence(NORMAL, {"x": "x + z / 5", "t": "t + 1", "y": "where(t == 25, x, y)"})
    chance = integrate.quad(lambda y: stats.norm.pdf(y) * stats.norm.cdf(-y - 1), 3, 9, epsabs=0)[0]
    for title, final in (
        ("a rise and a fall", "1 + x + 5e7 * (y > 3) * (x < -1)"),
        ("the same in `where`", "where(y > 3 and x < -1, 5e7 + 1 + x, 1 + x)"),
    ):
        yield title, PathMean(marked, {"x": 0, "t": 0, "y": 0}, steps=50, final=final), 1 + 5e7 * chance
    steps = {"x": "0.8 * x + 0.6 * z", "t": "t + 1", "cost": "cost + 0.02 + 1e8 * (t == 33) * (x > 5.5)"}
    model = PathMean(Recurrence(NORMAL, steps), {"x": 0, "t": 0, "cost": 0}, steps=70, final="cost + x")
    yield "a burst, charged by the step", model, 1.4 + 1e8 * stats.norm.sf(5.5 / math.sqrt(1 - 0.64**33))
    sums = Recurrence({"w": {"dist": "expon"}}, {"x": "x + w"})
    mean = 20 + 1e10 * (stats.gamma.cdf(4, 20) / 10 + stats.gamma.sf(60, 20))
    yield "both tails", PathMean(sums, 0, steps=20, final="x + 1e9 * (x < 4) + 1e10 * (x > 60)"), mean


def _verdict(model: PathMean, exact: float, estimator: str, run: int) -> str:
    samples = 5000 if estimator == "crude" else 100_000
    try:
        result = estimate(model, estimator, relative_error=0.02, samples=samples, seconds=40, replicate=run)
    except InputError:
        return "declined"
    if result.warnings:
        return "warned"
    return "right" if abs(result["estimate"] - exact) <= _FAR * result["std_error"] else "WRONG"


def main(runs: int) -> None:
    print("| gain | `crude` | `h_transform` or `cross_entropy` | `auto` | CPU seconds |\n|---|---|---|---|---|")
    for steered, problems in (("h_transform", _of_jumps()), ("cross_entropy", _of_others())):
        for title, model, exact in problems:
            started = time.process_time()
            cells = [
                ", ".join(_verdict(model, exact, name, run) for run in range(runs))
                for name in ("crude", steered, "auto")
            ]
            print(f"| {title} | {' | '.join(cells)} | {time.process_time() - started:.0f} |", flush=True)


if __name__ == "__main__":
    with patch("raresim_dist.models.chains.question.MOST_STATES", 5):
        main(int(sys.argv[1]) if sys.argv[1:] else 1)
