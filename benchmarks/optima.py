"""What the cheapest safe design costs, beside one estimate of its probability to 5%. Both are by `auto`."""

from collections.abc import Callable, Iterator

import numpy as np

from benchmarks.harness import Comparison
from raresim_dist import estimate
from raresim_dist.models import LimitState, Model

_STRENGTHS = {
    "strength_a": {"dist": "norm", "loc": 1, "scale": 0.15},
    "strength_b": {"dist": "norm", "loc": 1, "scale": 0.1},
}
_INPUTS = {"a": 7.3, "b": 11.7, "load": {"dist": "norm", "loc": 10}, **_STRENGTHS}
_REPLICATES = 5


def _seconds(model: Model | str) -> Callable[[], float]:
    def mean() -> float:
        runs = (estimate(model, relative_error=0.05, replicate=replicate) for replicate in range(_REPLICATES))
        return float(np.mean([run.cpu_seconds for run in runs]))

    return mean


def comparisons() -> Iterator[Comparison]:
    sides = _seconds("safe_design"), _seconds(LimitState(_INPUTS, "load - a * strength_a - b * strength_b", 0))
    yield Comparison("the cheapest safe design", "its probability", *sides, "s", 1 / 100, pairs=1, warm_up=False)
