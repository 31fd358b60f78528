"""How often the 95% intervals for a `Process` hold the exact answer, with a new pilot in each run.

python -m benchmarks.process_coverage [SECONDS [CASE ...]]

Each case is run until it has taken so many CPU seconds, or 200 times.
"""

import sys
import time
from collections.abc import Iterator

import numpy as np

from raresim_dist import estimate
from raresim_dist.models import LongRun, MeanTime, PathMean, Process, Reach

States = Iterator[dict[str, float]]


def busy_period(rng: np.random.Generator) -> States:
    """An event-driven M/M/1 queue with a load of 1/2."""
    n, arrival, departure = 1, rng.exponential(2), rng.exponential()
    while n:
        now = min(arrival, departure)
        if now == arrival:
            n, arrival = n + 1, now + rng.exponential(2)
        else:
            n, departure = n - 1, now + rng.exponential()
        yield {"t": now, "n": n}


def streak(rng: np.random.Generator, chance: float) -> States:
    """The number of heads in a row."""
    n = 0
    while True:
        n = n + 1 if rng.random() < chance else 0
        yield {"n": n}


QUEUE, FAIR, SELDOM = Process(busy_period), Process(streak, {"chance": 0.5}), Process(streak, {"chance": 0.25})
CONTROLLED = PathMean(FAIR, steps=3, running="n", control="n", control_mean=0.875)
CASES = {  # the model, its answer, the estimator and the relative error
    "busy period": (Reach(QUEUE, target="n >= 6"), 1 / 63, "fixed_effort", 0.1),
    "busy period, adaptive": (Reach(QUEUE, target="n >= 5"), 1 / 31, "adaptive_splitting", 0.1),
    "mean streak": (LongRun(FAIR, observe="n"), 1.0, "batch_means", 0.01),
    "control": (CONTROLLED, 2.125, "control_variate", 0.02),
    "after": (Reach(FAIR, target="n >= 8", after=16, steps=16), 0.5**8, "fixed_effort", 0.2),
    "mean time": (MeanTime(SELDOM, target="n >= 8"), (4**8 - 1) / 0.75, "fixed_effort", 0.2),
    "rare set": (LongRun(SELDOM, observe="n >= 8"), 0.25**8, "fixed_effort", 0.2),
}


def main(seconds: float, titles: list[str]) -> None:
    print("| case | estimator | covered | mean of error/standard error | its spread |")
    print(f"{'|---' * 5}|")
    for title in titles:
        (model, value, estimator, error), started = CASES[title], time.process_time()
        results = [estimate(model, estimator, relative_error=error, seed=0)]
        while len(results) < 200 and time.process_time() - started < seconds:
            results.append(estimate(model, estimator, relative_error=error, seed=len(results)))
        covered = sum(result.ci_low <= value <= result.ci_high for result in results)
        scores = np.array([(result.estimate - value) / result.std_error for result in results])
        figures = f"{covered} of {len(results)} | {scores.mean():+.2f} | {scores.std():.2f}"
        print(f"| {title} | `{estimator}` | {figures} |", flush=True)


if __name__ == "__main__":
    main(float(sys.argv[1]) if sys.argv[1:] else 600, sys.argv[2:] or list(CASES))
