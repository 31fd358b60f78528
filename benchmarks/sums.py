"""Tilting a compound Poisson sum, and the time that guidance costs or saves the conditional estimator."""

import math
from collections.abc import Iterator

import numpy as np

from benchmarks.harness import Comparison, cpu_nanoseconds
from raresim_dist import estimate

CLAIMS, LEVEL, YEARS, BLOCK = 300, 1000, 2**15, 2**7
SCALE = (LEVEL / (2 * CLAIMS)) ** (1 / 3)  # of a tilted Gamma(2) claim


def with_numpy() -> None:
    """Every claim is drawn, as it must be for a family whose sums have no closed form."""
    rng, total = np.random.default_rng(0), 0.0
    for _ in range(YEARS // BLOCK):
        counts = rng.poisson(CLAIMS * SCALE**2, BLOCK)
        sums = SCALE * np.add.reduceat(rng.standard_gamma(2, counts.sum()), np.cumsum(counts) - counts)
        total += np.exp(CLAIMS * (SCALE**2 - 1) - (1 - 1 / SCALE) * sums[sums >= LEVEL]).sum()
    assert math.isclose(total / YEARS, 3.078e-17, rel_tol=0.1)


def comparisons() -> Iterator[Comparison]:
    def tilt() -> float:
        return 1e9 * estimate("insurer_default", "tilt", samples=YEARS).cpu_seconds / YEARS

    def seconds(guided: bool) -> float:
        return estimate("lomax_sum", "asmussen_kroese", relative_error=3e-5, guided=guided).cpu_seconds

    yield Comparison(
        "`tilt`, `insurer_default`", "vectorised NumPy", tilt, cpu_nanoseconds(with_numpy, YEARS), "ns a sum"
    )
    work = "`asmussen_kroese`, `lomax_sum` to 3e-5"
    yield Comparison(work, "the same, not guided", lambda: seconds(True), lambda: seconds(False), "s", pairs=3)
