"""What `auto` costs beside the best single estimator, at a precision that takes that one 10 CPU seconds."""

import itertools
from collections.abc import Callable, Iterator

from benchmarks.harness import Comparison
from raresim_dist import estimate

MODELS = ("mm1_wait", "lomax_sum", "rp28", "ornstein_uhlenbeck", "two_link", "dodecahedron")
SECONDS = 10.0


def best_on(model: str) -> tuple[str, float]:
    """The estimator that gets furthest in SECONDS, with no warning, and its relative error then."""
    race, costs = estimate(model, "auto", samples=2).extra["race"], {}
    for name in race:
        result = estimate(model, name, seconds=1) if "samples" in race[name] else None
        if result and result.relative_error and not result.warnings:
            costs[name] = result.wnrv
    best = min(costs, key=costs.__getitem__)
    return best, estimate(model, best, seconds=SECONDS, replicate=100).relative_error


def seconds_to(error: float, model: str, estimator: str) -> Callable[[], float]:
    """Each measurement is a new replicate."""
    fresh = itertools.count()
    return lambda: estimate(model, estimator, relative_error=error, seconds=100, replicate=next(fresh)).cpu_seconds


def comparisons() -> Iterator[Comparison]:
    easy = (seconds_to(0.01, "linear", name) for name in ("auto", "cross_entropy"))
    yield Comparison("`auto` on `linear`, to 1%", "`cross_entropy`", *easy, "s", 1 / 4, pairs=25)
    for model in MODELS:
        best, error = best_on(model)
        sides = (seconds_to(error, model, name) for name in ("auto", best))
        yield Comparison(f"`auto` on `{model}`", f"`{best}`", *sides, "s", 1 / 3, pairs=3, warm_up=False)
