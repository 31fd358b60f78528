"""What a derivative, a quantile and a tail curve cost beside the probability itself, each under `auto`.

The cost is CPU time to one relative error. A ratio of 0.2 means five times the probability's.
"""

import functools
import itertools
from collections.abc import Callable, Iterator

import numpy as np
from scipy import stats

from benchmarks.harness import Comparison
from raresim_dist import estimate
from raresim_dist.models import Derivative, LimitState, Model, Quantile, Queue, Sum, TailCurve

EXPONENTIAL = {"dist": "expon"}
PLANE = LimitState({"x": {"dist": "norm", "size": 10}}, "sum(x) / sqrt(10)", float(stats.norm.isf(1e-12)))
BRIDGE = LimitState(dict.fromkeys("abcde", EXPONENTIAL), "min(a + d, a + c + e, b + c + d, b + e)", 8)
WAIT = Queue(EXPONENTIAL, {"dist": "expon", "scale": 0.5}, 27)
CLAIMS = Sum({"dist": "gamma", "a": 2}, 10, 62.65)
_REPLICATES = 5
_TAILS = np.geomspace(1e-1, 1e-12, 20)
_QUESTIONS: list[tuple[str, Model, Model, float]] = [
    ("derivative of a plane, by a scale", Derivative(PLANE, "inputs.x.scale"), PLANE, 5),
    ("derivative of a plane, by the level", Derivative(PLANE, "level"), PLANE, 5),
    ("derivative of the bridge, by a scale", Derivative(BRIDGE, "inputs.a.scale"), BRIDGE, 5),
    ("derivative of a wait, by a scale", Derivative(WAIT, "service.scale"), WAIT, 5),
    ("derivative of a sum, by a shape", Derivative(CLAIMS, "terms.a"), CLAIMS, 5),
    ("quantile of a plane", Quantile(PLANE, 1e-12), PLANE, 3),
    ("quantile of a wait", Quantile(WAIT, 1e-12), WAIT, 3),
    ("quantile of a sum", Quantile(CLAIMS, 1e-10), CLAIMS, 3),
    ("20 levels of a plane", TailCurve(PLANE, stats.norm.isf(_TAILS)), PLANE, 3),
    ("20 levels of a wait", TailCurve(WAIT, np.linspace(1.6, 27, 20)), WAIT, 3),
]


def _seconds(model: Model, error: float) -> Callable[[], float]:
    """A mean, since `auto` ends its race early on some streams and not on others."""
    run = functools.partial(estimate, model, relative_error=error, seconds=60)
    return lambda: float(np.mean([run(replicate=replicate).cpu_seconds for replicate in range(_REPLICATES)]))


def comparisons() -> Iterator[Comparison]:
    for error, (title, question, probability, times) in itertools.product((0.01, 0.002), _QUESTIONS):
        sides = _seconds(question, error), _seconds(probability, error)
        yield Comparison(f"{title}, to {error:.1%}", "the probability", *sides, "s", 1 / times, pairs=1, warm_up=False)
