"""How fast CPU time gets done on the clock, which turns the work left into the time left."""

import math

_MEMORY, _WARM_UP = 300.0, 5.0  # seconds


class Throughput:
    """Workers that share a core, or that have nothing to do, give less than one CPU second a second.

    >>> throughput = Throughput()
    >>> for second in range(20):
    ...     throughput.note(second, workers=4, cpu_seconds=2.0)
    >>> round(throughput.seconds_for(100, workers=4)), round(throughput.seconds_for(100, workers=8))
    (50, 25)
    """

    def __init__(self) -> None:
        self._began: float | None = None  # at the first result, so that starting and compiling are left out
        self._noted = self._offered = self._used = 0.0

    def note(self, now: float, workers: int, cpu_seconds: float) -> None:
        """Since the last note, `workers` have returned `cpu_seconds` of work."""
        if self._began is not None:
            kept = math.exp((self._noted - now) / _MEMORY)
            self._offered = kept * self._offered + workers * (now - self._noted)
            self._used = kept * self._used + cpu_seconds
        elif cpu_seconds:
            self._began = now
        self._noted = now

    def seconds_for(self, cpu_seconds: float, workers: int) -> float:
        measured = self._began is not None and self._noted > self._began + _WARM_UP and self._used and self._offered
        return cpu_seconds / workers / (min(self._used / self._offered, 1.0) if measured else 1.0)
