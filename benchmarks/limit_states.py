"""CPU time to a relative error of 1% on three reliability problems, against OpenTURNS (the group `peers`).

Neither side is taken at its word. Each estimates the probability many times, pilot included, and its mean CPU time
is scaled by its mean squared error, measured against the true value, over that of a 1% error. The scaling favours a
biased method, and ours is never scaled down. Building the model is not timed on either side.

OpenTURNS gets the quantile, the sample size and the block size that did best in a search over them, a symbolic
function, and one thread. Its cross-entropy runs in standard space; in physical space it was slower.
"""

import functools
import itertools
import statistics
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from benchmarks.harness import Comparison
from raresim_dist import estimate
from raresim_dist.estimators import CrossEntropy, GeneralizedSplitting, SubsetSimulation
from raresim_dist.models import LimitState

PRECISION = 0.01
SECONDS = 2.5  # of CPU for one measurement
PAIRS = 5

Run = Callable[[], tuple[float, float]]  # gives an estimate and its CPU seconds


@dataclass(frozen=True)
class Problem:
    name: str
    normals: list[tuple[float, float]]  # the mean and the standard deviation of x0, x1, ...
    score: str
    level: float
    value: float  # from the normal tail, or by quadrature
    cross_entropy: tuple[float, int]  # OpenTURNS' quantile, and its samples in a step
    subset: tuple[float, int]


PROBLEMS = [
    Problem(
        "linear_10",
        [(0, 1)] * 10,
        f"({' + '.join(f'x{i}' for i in range(10))}) / sqrt(10)",
        5,
        2.86651571879e-7,
        (0.02, 30_000),
        (0.1, 20_000),
    ),
    Problem(
        "rp28", [(78064, 11710), (0.0104, 0.00156)], "-x0 * x1", -146.14, 1.45329466e-7, (0.01, 60_000), (0.1, 20_000)
    ),
    Problem(
        "four_branch",
        [(0, 1)] * 2,
        "max(abs(x0 + x1) / sqrt(2) - 3 - 0.1 * (x0 - x1)**2, abs(x0 - x1) - 7 / sqrt(2))",
        0,
        2.22279507e-3,
        (0.01, 20_000),
        (0.1, 10_000),
    ),
]


def ours(problem: Problem, estimator: Any, relative_error: float) -> Run:
    inputs = {f"x{i}": {"dist": "norm", "loc": loc, "scale": scale} for i, (loc, scale) in enumerate(problem.normals)}
    model, replicates = LimitState(inputs, problem.score, problem.level), itertools.count()

    def run() -> tuple[float, float]:
        result = estimate(model, estimator, relative_error=relative_error, replicate=next(replicates))
        return result.estimate, result.cpu_seconds

    return run


def theirs(problem: Problem, method: str) -> Run:
    import openturns as ot

    ot.TBB.Disable()
    means, deviations = zip(*problem.normals, strict=True)
    score = ot.SymbolicFunction([f"x{i}" for i in range(len(means))], [problem.score.replace("**", "^")])
    output = ot.CompositeRandomVector(score, ot.RandomVector(ot.Normal(means, deviations)))
    event = ot.ThresholdEvent(output, ot.GreaterOrEqual(), problem.level)
    quantile, samples = getattr(problem, method)

    def run() -> tuple[float, float]:
        if method == "subset":
            algorithm = ot.SubsetSampling(event, 2.0, quantile)
        else:
            algorithm = ot.StandardSpaceCrossEntropyImportanceSampling(event, quantile)
        block = 1000 if method == "subset" else samples  # its subset sampling is far off with one large block
        algorithm.setMaximumOuterSampling(samples // block)
        algorithm.setBlockSize(block)
        started = time.process_time()
        algorithm.run()
        return algorithm.getResult().getProbabilityEstimate(), time.process_time() - started

    return run


def time_to_precision(run: Run, value: float, least_scaling: float = 0.0) -> Callable[[], float]:
    """A measurement in milliseconds. The first run, which may compile, is left out."""
    warm_up = functools.cache(run)

    def measure() -> float:
        warm_up()
        runs, started = [], time.process_time()
        while len(runs) < 8 or time.process_time() - started < SECONDS:
            runs.append(run())
        scaling = statistics.fmean((found / value - 1) ** 2 for found, _ in runs) / PRECISION**2
        return 1e3 * statistics.fmean(seconds for _, seconds in runs) * max(scaling, least_scaling)

    return measure


def twice(measure: Callable[[], float]) -> list[Callable[[], float]]:
    """For two rows that share a side: the second gets the figures that the first measured."""
    return [functools.partial(next, figures) for figures in itertools.tee(iter(measure, None))]


def comparisons() -> Iterator[Comparison]:
    row = functools.partial(Comparison, unit="ms", pairs=PAIRS, warm_up=False)
    for problem in PROBLEMS:
        work, value = f"{problem.name} to 1%", problem.value
        mine = twice(time_to_precision(ours(problem, CrossEntropy(), PRECISION), value, least_scaling=1))
        peer = twice(time_to_precision(theirs(problem, "cross_entropy"), value))
        yield row(f"{work}, cross_entropy", "OpenTURNS cross-entropy", mine[0], peer[0], target=10)
        if problem.name == "linear_10":
            yield row(f"{work}, our best (cross_entropy)", "their best (cross-entropy)", mine[1], peer[1], target=50)
        # Splitting runs to 3% and is scaled up, or there would be too few repeats to measure its error.
        peer = twice(time_to_precision(theirs(problem, "subset"), value))
        for name, estimator, baseline, target in (
            ("subset_simulation", SubsetSimulation(), peer[0], 10),
            ("generalized_splitting", GeneralizedSplitting(), peer[1], None),
        ):
            splitting = time_to_precision(ours(problem, estimator, 3 * PRECISION), value, least_scaling=1)
            yield row(f"{work}, {name}", "OpenTURNS subset sampling", splitting, baseline, target=target)
