"""Siegmund's algorithm for the wait in an M/M/1 queue, at level 13."""

import math
from collections.abc import Iterator

import numpy as np

from benchmarks.harness import Comparison, cpu_nanoseconds
from raresim_dist import estimate

ARRIVAL, SERVICE, LEVEL, PATHS, BLOCK = 0.5, 2.0, 13.0, 2**22, 2**14
THETA = SERVICE - ARRIVAL


def with_numpy() -> None:
    """All the paths of a block step together, and those that have crossed are dropped. The tilt swaps the rates."""
    rng, total, squares = np.random.default_rng(0), 0.0, 0.0
    for _ in range(PATHS // BLOCK):
        walks = np.zeros(BLOCK)
        while walks.size:
            walks += rng.exponential(1 / ARRIVAL, walks.size)
            walks -= rng.exponential(1 / SERVICE, walks.size)
            over = walks >= LEVEL
            weights = np.exp(-THETA * walks.compress(over))
            total, squares, walks = total + weights.sum(), squares + weights @ weights, walks.compress(~over)
    assert math.isclose(total / PATHS, ARRIVAL / SERVICE * math.exp(-THETA * LEVEL), rel_tol=0.01)


def comparisons() -> Iterator[Comparison]:
    def ours() -> float:
        return 1e9 * estimate("mm1_wait", "siegmund", samples=PATHS).cpu_seconds / PATHS

    yield Comparison("M/M/1 Siegmund", "vectorised NumPy", ours, cpu_nanoseconds(with_numpy, PATHS), "ns a path", 2.5)
