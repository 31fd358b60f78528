"""Comparing compiled code with Python where it matters, in case it differs in a way that no guard knows of.

A comparison changes no value: it passes, or it fails the cell. Which points are compared follows from the values of a
chunk alone, and not from the worker that runs it.
"""

import zlib
from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from raresim_dist.streams import Array

# Chunks with fewer calls are compared only now and then. Python is up to some 100 times slower, so a comparison at one
# to four points then adds at most a tenth, and far less to the long chunks that make up most of a run.
_CALLS_FOR_A_COMPARISON = 4096
TOLERANCE = 1e-7  # relative; a judgement: half of a double's digits may go to rounding, and a real difference is larger
_TOLERANCE_AT_ZERO = 1e-10  # of the size of the values, for a difference that cancels; a judgement too


def agree(first: ArrayLike, second: ArrayLike, among: ArrayLike = 1.0) -> bool:
    """Equal but for rounding. If all the values that they lie `among` are small, so is the tolerance near 0."""
    sizes = np.abs(among)
    scale = min(float(np.max(sizes, where=np.isfinite(sizes), initial=0)), 1.0)
    return bool(np.allclose(first, second, rtol=TOLERANCE, atol=_TOLERANCE_AT_ZERO * scale, equal_nan=True))


def is_due(calls: float, content: bytes) -> bool:
    """Whether a chunk of so many calls is compared. A hash of some of its `content` stands in for a coin."""
    return zlib.crc32(content) % _CALLS_FOR_A_COMPARISON < calls


class Extremes:
    """The points of a chunk to compare at: those of the highest and the lowest value, where a rare event lies.

    Two more come from the first block, since compiled code may miss the event: its first point, which under
    importance sampling is as likely in the event as not, and one with an extreme input.
    """

    def __init__(self, compare: Callable[[Array, Array], None]) -> None:
        self._compare, self._calls = compare, 0.0
        self._kept: dict[str, tuple[Array, Array]] = {}

    def add(self, points: Array, values: Array, calls: float) -> None:
        self._calls += calls
        first = values[:, 0]
        rows = {"highest": first.argmax(), "lowest": first.argmin()}
        if self._kept:
            if not first[rows["highest"]] > self._kept["highest"][1][0]:
                del rows["highest"]
            if not first[rows["lowest"]] < self._kept["lowest"][1][0]:
                del rows["lowest"]
        elif points.size:
            column, is_high = divmod(zlib.crc32(points[0].tobytes()) % (2 * points.shape[1]), 2)
            rows |= {"first": np.intp(0), "input": (np.argmax if is_high else np.argmin)(points[:, column])}
        for name, row in rows.items():
            self._kept[name] = points[row].copy(), values[row].copy()

    def compare(self) -> None:
        distinct = {point.tobytes(): (point, values) for point, values in self._kept.values()}
        points, values = zip(*distinct.values(), strict=True)
        self._compare(np.array(points), np.array(values))

    def __call__(self) -> None:
        """At the end of the chunk."""
        if is_due(self._calls, b"".join(point.tobytes() for point, _ in self._kept.values())):
            self.compare()
