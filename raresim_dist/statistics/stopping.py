"""When a cell has done enough."""

import math
from dataclasses import dataclass

from raresim_dist.errors import InputError, real, whole
from raresim_dist.statistics.diagnostics import FEWEST_HITS, believed_error, noisier_part
from raresim_dist.statistics.intervals import Reading, estimate_of
from raresim_dist.statistics.tally import Tally


@dataclass(frozen=True)
class Verdict:
    status: str  # done or exhausted
    reason: str


@dataclass(frozen=True)
class Budget:
    """Stop at whichever limit comes first; None is no limit. `seconds` are CPU seconds, with `prepare`."""

    relative_error: float | None = None
    samples: int | None = None
    seconds: float | None = None

    def __post_init__(self) -> None:
        if self.relative_error is not None:
            object.__setattr__(self, "relative_error", real("relative_error", self.relative_error, above=0))
            if (given := self.relative_error) >= 1:
                raise InputError("relative_error", f"is a fraction below 1; for {given:g}% write {given / 100:g}")
        if self.samples is not None:
            object.__setattr__(self, "samples", whole("samples", self.samples))
        if self.seconds is not None:
            object.__setattr__(self, "seconds", real("seconds", self.seconds, above=0))
        if (self.relative_error, self.samples, self.seconds) == (None, None, None):
            raise InputError("", "nothing would stop the run; set relative_error, samples or seconds")

    def verdict(self, tally: Tally, reading: Reading) -> Verdict | None:
        """Why to stop at this tally, or None to go on."""
        target = self.relative_error
        if target is not None:
            measured = estimate_of(tally, reading).relative_error
            if measured is not None and measured <= target and believed_error(tally, reading) <= target:
                return Verdict("done", f"reached a relative error of {target:g}")
            if reading.bias >= target and believed_error(tally, reading) <= 1.05 * reading.bias:
                return Verdict("exhausted", f"more samples cannot remove a likely bias of {reading.bias:.2g}")
        if self.samples is not None and tally.samples >= self.samples:
            cap = f"budget.samples={self.samples:,}"
        elif self.seconds is not None and tally.samples and tally.seconds >= self.seconds:
            cap = f"budget.seconds={self.seconds:g}"
        else:
            return None
        if target is None:
            return Verdict("done", f"reached {cap}")
        return Verdict("exhausted", f"reached {cap} before a believable relative error of {target:g}")

    def forecast(self, tally: Tally, reading: Reading, seconds_per_sample: float) -> float:
        """About how many samples there will be at the stop. It steers scheduling, and never a result."""
        limits = [math.inf if self.samples is None else self.samples]
        if self.seconds is not None and seconds_per_sample > 0:
            limits.append(tally.samples + (self.seconds - tally.seconds) / seconds_per_sample)
        if self.relative_error is not None:
            hits, measured = noisier_part(tally).nonzero, estimate_of(tally, reading).relative_error
            growth = ((measured or 1.0) / self.relative_error) ** 2
            if growth <= 1:  # precise enough already, and waiting to be believed
                growth = max(1.25, FEWEST_HITS / max(hits, 1))
            limits.append(max(tally.samples, 1) * min(growth, 1e30) * (1 if hits >= FEWEST_HITS else 0.5))
        return min(limits)
