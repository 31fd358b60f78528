"""When a cell has done enough."""

import math
from dataclasses import dataclass

from raresim_dist.errors import InputError, real, whole_number
from raresim_dist.statistics.diagnostics import FEWEST_HITS, believed_absolute_error, believed_error, noisiest_column
from raresim_dist.statistics.intervals import bias_of, estimate_of, measured_bias
from raresim_dist.statistics.reading import Reading
from raresim_dist.statistics.tally import Tally

_NEAR_ZERO = 3  # standard errors
_CLEAR = 5  # standard errors; a run looks at its bias many times, and must not give up on noise


@dataclass(frozen=True)
class Verdict:
    status: str  # done or exhausted
    reason: str


@dataclass(frozen=True)
class Budget:
    """Stop at whichever limit comes first; None is no limit. `seconds`, of CPU time, and `work` include preparing."""

    relative_error: float | None = None
    samples: int | None = None
    seconds: float | None = None
    work: float | None = None
    absolute_error: float | None = None

    def __post_init__(self) -> None:
        for key in ("relative_error", "seconds", "work", "absolute_error"):
            if getattr(self, key) is not None:
                object.__setattr__(self, key, real(key, getattr(self, key), above=0))
        if (given := self.relative_error or 0) >= 1:
            raise InputError("relative_error", f"is a fraction below 1; for {given:g}% write {given / 100:g}")
        if self.samples is not None:
            object.__setattr__(self, "samples", whole_number("samples", self.samples))
        if not any(vars(self).values()):
            cure = "set relative_error, absolute_error, samples, seconds or work"
            raise InputError("", f"nothing would stop the run; {cure}")

    def verdict(self, tally: Tally, reading: Reading) -> Verdict | None:
        """Why to stop at this tally, or None to go on."""
        if precise := self.precise(tally, reading):
            return precise
        if self.samples is not None and tally.samples >= self.samples:
            return self.capped("samples", tally, reading)
        if self.work is not None and tally.work >= self.work:
            return self.capped("work", tally, reading)
        if self.seconds is not None and tally.seconds >= self.seconds:
            return self.capped("seconds", tally, reading)
        return None

    def capped(self, limit: str, tally: Tally, reading: Reading) -> Verdict:
        """The verdict when the limit of this name allows no more."""
        if not tally.samples:
            return Verdict("exhausted", f"{self.reached(limit)} before the first replication")
        targets = [
            f"{kind} error of {target:g}"
            for kind, target in (("relative", self.relative_error), ("absolute", self.absolute_error))
            if target
        ]
        if not targets:
            return Verdict("done", self.reached(limit))
        reason = f"{self.reached(limit)} before a believable {' or '.join(targets)}"
        is_near_zero = (estimate_of(tally, reading).relative_error or 0) > 1 / _NEAR_ZERO
        if is_near_zero and not self.absolute_error and (tally.values.negative or reading.formula):
            reason += "; the mean may be 0, so set budget.absolute_error"
        return Verdict("exhausted", reason)

    def reached(self, limit: str) -> str:
        value = getattr(self, limit)
        return f"reached budget.{limit}={value:g}" if limit == "seconds" else f"reached budget.{limit}={value:,.0f}"

    def precise(self, tally: Tally, reading: Reading) -> Verdict | None:
        if self.absolute_error and believed_absolute_error(tally, reading) <= self.absolute_error:
            return Verdict("done", f"reached an absolute error of {self.absolute_error:g}")
        estimate = estimate_of(tally, reading)
        has_target = self.relative_error or self.absolute_error
        if reading.steps and has_target and believed_absolute_error(tally, reading) == 0:
            return Verdict("done", "only one value is left")
        measured = estimate.relative_error
        target = self.relative_error
        if target and measured is not None and measured <= target and believed_error(tally, reading) <= target:
            return Verdict("done", f"reached a relative error of {target:g}")
        bias = math.hypot(reading.bias, _clear_bias(tally, reading))
        if not bias or not has_target:
            return None
        size = abs(estimate.plain(estimate.mean) or 0.0)
        out_of_reach = bias >= (self.relative_error or 0) and bias * size >= (self.absolute_error or 0)
        if out_of_reach and believed_error(tally, reading) <= 1.05 * bias:
            return Verdict("exhausted", f"more samples cannot remove a likely bias of {bias:.2g}")
        return None

    def forecast(self, tally: Tally, reading: Reading, seconds_per_sample: float) -> float:
        """About how many samples there will be at the stop. It steers scheduling, and never a result."""
        limits = [math.inf if self.samples is None else self.samples]
        if self.seconds is not None and seconds_per_sample > 0:
            limits.append(tally.samples + (self.seconds - tally.seconds) / seconds_per_sample)
        estimate, ratios = estimate_of(tally, reading), []
        if self.relative_error:
            ratios.append((estimate.relative_error or 1.0) / self.relative_error)
        if self.absolute_error:
            ratios.append((estimate.plain(estimate.error) or 4 * self.absolute_error) / self.absolute_error)
        if ratios:
            hits, growth = noisiest_column(tally, reading).nonzero, min(*ratios, 1e15) ** 2
            if growth <= 1:  # precise enough already, and waiting to be believed
                growth = max(1.25, FEWEST_HITS / max(hits, 1))
            limits.append(max(tally.samples, 1) * growth * (1 if hits >= FEWEST_HITS else 0.5))
        return min(limits)


def _clear_bias(tally: Tally, reading: Reading) -> float:
    """The measured bias relative to the estimate, once it stands well clear of its own noise."""
    if reading.bias_output is None or tally.samples < FEWEST_HITS:
        return 0.0
    bias, estimate = bias_of(tally, reading), estimate_of(tally, reading)
    if not (bias and estimate.mean) or abs(bias.value) * tally.samples <= _CLEAR * math.sqrt(bias.squares(tally)):
        return 0.0
    return measured_bias(tally, reading, estimate.exponent) / abs(estimate.mean)
