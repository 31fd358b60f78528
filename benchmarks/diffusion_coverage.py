"""How often the 95% intervals for diffusions hold the exact answer, with a new pilot in each run.

python -m benchmarks.diffusion_coverage [RUNS [ESTIMATOR ...]]
"""

import math
import sys

import numpy as np
from scipy import stats

from raresim_dist import estimate
from raresim_dist.models import Diffusion, LongRun, MeanTime, PathMean, Reach, Survive

BROWNIAN, PLANE = Diffusion({"x": 0}, {"x": 1}), Diffusion({"x": 0, "y": 0}, {"x": 1, "y": 1})
DISC = MeanTime(PLANE, {"x": 0.5, "y": 0}, "x**2 + y**2 >= 1")
BAND = Survive(BROWNIAN, 0, "-1 < x < 1", time=4)
SHARE = Diffusion({"s": "0.07 * s"}, {"s": "0.2 * s"})
CALL = PathMean(SHARE, 40, time=1 / 3, discount=0.07, final="max(s - 35, 0)", control="s", control_mean=40)
TAIL = LongRun(Diffusion({"x": "-x"}, {"x": math.sqrt(2)}), "x > 2", 5)
CASES = [  # the model's title, the model, its answer, the estimator and the relative error
    ("european_call", "european_call", 5.97847669737, "multilevel", 0.001),
    ("time to leave a disc", DISC, 0.375, "multilevel", 0.01),
    ("time to leave a disc", DISC, 0.375, "crude", 0.03),
    ("6 by the time 1", Reach(BROWNIAN, 0, "x >= 6", time=1), 2 * stats.norm.sf(6), "cross_entropy", 0.05),
    ("staying in a band", BAND, 4 / math.pi * math.exp(-(math.pi**2) / 2), "fixed_effort", 0.05),
    ("european_call", CALL, 5.97847669737, "antithetic", 0.001),
    ("european_call", CALL, 5.97847669737, "sobol", 0.001),
    ("1 by the time 1", Reach(BROWNIAN, 0, "x >= 1", time=1), 2 * stats.norm.sf(1), "sobol", 0.001),
    ("european_call", CALL, 5.97847669737, "control_variate", 0.001),
    ("time above 2", TAIL, stats.norm.sf(2), "batch_means", 0.02),
]


def main(runs: int, estimators: list[str]) -> None:
    print(f"| model | estimator | covered, of {runs} | mean of error/standard error | its spread |\n{'|---' * 5}|")
    for title, model, value, estimator, error in CASES:
        if estimators and estimator not in estimators:
            continue
        results = [estimate(model, estimator, relative_error=error, seed=seed) for seed in range(runs)]
        covered = sum(result.ci_low <= value <= result.ci_high for result in results)
        scores = np.array([(result.estimate - value) / result.std_error for result in results])
        print(f"| {title} | `{estimator}` | {covered} | {scores.mean():+.2f} | {scores.std():.2f} |", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 60, sys.argv[2:])
