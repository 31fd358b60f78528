"""What independent repeats of one estimate show that no single one can: coverage, bias and the real spread."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean

from raresim_dist.statistics.agreement import ROUNDING, ErrorBar, normal_quantile, student_quantile


@dataclass(frozen=True)
class Repeat:
    estimate: float
    error: float | None
    low: float | None
    high: float | None


@dataclass(frozen=True)
class Replicates:
    """`spread`, `claimed`, `bias` and `bias_error` are shares of the reference: the exact value, or else the mean."""

    runs: int
    mean: float
    mean_error: float
    covered: int  # a run with no interval covers nothing
    spread: float | None  # the standard deviation of the estimates
    claimed: float | None  # the root mean square of their standard errors
    bias: float | None
    bias_error: float | None
    precise: bool = False  # the runs claim enough precision to be about normal

    def faults(self, confidence: float, tail: float) -> list[str]:
        """What chance does not explain, if each test may err with a chance of `tail`."""
        missed = ErrorBar.of_hits(self.runs - self.covered, self.runs, tail)
        found = []
        if missed.value - missed.below > 1 - confidence:
            found.append("covers too rarely")
        if self.spread is None or self.claimed is None or not self.precise:
            return found
        if self.bias is not None:
            error = max(self.spread, self.claimed) / math.sqrt(self.runs)
            stopping = min(self.claimed, 1) ** 2  # stopping at r biases by about r²
            if abs(self.bias) > student_quantile(tail, self.runs - 1) * error + stopping + ROUNDING:
                found.append("biased")
        share = 2 / (9 * (self.runs - 1))  # Wilson and Hilferty's quantile of χ²
        most = (1 - share + normal_quantile(tail) * math.sqrt(share)) ** 1.5
        if self.spread > most * self.claimed + ROUNDING:
            found.append("spread above the claim")
        return found


def summarised(repeats: Sequence[Repeat], exact: float | None) -> Replicates:
    """Of two or more repeats. Norms are taken with `hypot`, which neither overflows nor underflows."""
    runs, mean = len(repeats), fmean(repeat.estimate for repeat in repeats)
    spread = math.hypot(*(repeat.estimate - mean for repeat in repeats)) / math.sqrt(runs - 1)
    claimed = math.hypot(*(repeat.error or 0.0 for repeat in repeats)) / math.sqrt(runs)
    reference = mean if exact is None else exact
    size, mean_error = abs(reference), spread / math.sqrt(runs)
    covered = sum(
        repeat.low - ROUNDING * size <= reference <= repeat.high + ROUNDING * size
        for repeat in repeats
        if repeat.low is not None and repeat.high is not None
    )
    if size == 0 or not any(repeat.estimate for repeat in repeats):
        return Replicates(runs, mean, mean_error, covered, None, None, None, None)
    bias, bias_error = (None, None) if exact is None else ((mean - exact) / size, mean_error / size)
    precise = claimed < abs(mean) / 3
    return Replicates(runs, mean, mean_error, covered, spread / size, claimed / size, bias, bias_error, precise)
