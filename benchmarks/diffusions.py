"""Steps of geometric Brownian motion, and how the cost of a European call grows with its precision."""

import functools
import math
from collections.abc import Iterator

import numpy as np

from benchmarks.harness import Comparison, cpu_nanoseconds
from raresim_dist.estimators import Multilevel
from raresim_dist.estimators.diffusions.base import plain_draw
from raresim_dist.estimators.diffusions.simulator import Simulator
from raresim_dist.models import Diffusion, PathMean
from raresim_dist.models.diffusions.problem import DiffusionProblem
from raresim_dist.streams import Rng

RATE, SIGMA, TIME, STEPS, PATHS, PRICE = 0.07, 0.2, 1 / 3, 512, 2**14, 5.97847669737
SHARE = Diffusion({"s": "r * s"}, {"s": "sigma * s"}, {"r": RATE, "sigma": SIGMA})
CALL = PathMean(SHARE, start={"s": 40}, time=TIME, discount=RATE, final="max(s - 35, 0)")
ERRORS, REPLICATIONS = (1e-3, 1e-4, 1e-5, 1e-6), 200  # relative errors, and the replications that measure each cost


def with_numpy(scheme: str) -> None:
    rng, h, s = np.random.default_rng(0), TIME / STEPS, np.full(PATHS, 40.0)
    for _ in range(STEPS):
        dw = math.sqrt(h) * rng.standard_normal(PATHS)
        change = RATE * s * h + SIGMA * s * dw
        if scheme != "euler":
            change += SIGMA**2 / 2 * s * (dw * dw - h)
        if scheme == "heun":  # the drift is linear, so its change is RATE × that of s
            change += RATE * h / 2 * change
        s += change
    assert math.isclose(math.exp(-RATE * TIME) * np.maximum(s - 35, 0).mean(), PRICE, rel_tol=0.03)


def compiled(scheme: str) -> None:
    draw = plain_draw(Simulator(DiffusionProblem.of(SHARE, CALL), scheme), math.inf)
    assert math.isclose(draw(Rng(), TIME / STEPS, False, PATHS)[0].mean(), PRICE, rel_tol=0.03)


def exponent() -> float:
    """Of 1/ε in the work for an error ε. The last step is in proportion to ε, so that the bias is too."""
    problem, rng, work = DiffusionProblem.of(SHARE, CALL), Rng(), []
    for error in ERRORS:
        multilevel = Multilevel(step=20 * error)
        sample = multilevel.sample(problem, multilevel.prepare(problem, rng), rng, REPLICATIONS)
        variance = sample.values.var(ddof=1)
        assert abs(sample.values.mean() - PRICE) < 4 * math.hypot(math.sqrt(variance / REPLICATIONS), error * PRICE)
        work.append(variance * sample.work / REPLICATIONS / (error * PRICE) ** 2)
    return -float(np.polyfit(np.log(ERRORS), np.log(work), 1)[0])


def comparisons() -> Iterator[Comparison]:
    for scheme in ("euler", "milstein", "heun"):
        ours, theirs = (
            cpu_nanoseconds(functools.partial(run, scheme), PATHS * STEPS) for run in (compiled, with_numpy)
        )
        yield Comparison(f"a Diffusion, {scheme}", "vectorised NumPy", ours, theirs, "ns a step", 3)
    yield Comparison("multilevel on a European call", "", exponent, None, "as the power of 1/ε", 2.2, 1, False)
