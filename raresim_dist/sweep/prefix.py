"""A cell's results, merged in chunk order. Stopping is decided here, on the unbroken prefix and nothing else."""

from dataclasses import dataclass, field
from typing import Any

from raresim_dist.statistics.intervals import estimate_of
from raresim_dist.statistics.stopping import Budget, Verdict
from raresim_dist.statistics.tally import Tally
from raresim_dist.sweep.setup import Setup


@dataclass
class Prefix:
    total: Tally
    merged: int = 0  # how many chunks are in `total`
    loose: dict[int, Tally] = field(default_factory=dict)  # chunks that came early, or that a limit cut short
    history: list[list[Any]] = field(default_factory=list)  # samples, CPU seconds, estimate, standard error

    @classmethod
    def after(cls, setup: Setup) -> "Prefix":
        return cls(Tally(work=setup.plan.work, seconds=setup.seconds))

    def advance(self, setup: Setup, budget: Budget) -> tuple[Tally, Verdict | None]:
        """Merge what follows on without a gap. Returns the tally to report, and why to stop there, if so."""
        if setup.plan.settled:
            return self.total, Verdict("done", setup.plan.settled.reason)
        reading, chunking = setup.plan.reading, setup.chunking
        while True:
            verdict, chunk = budget.verdict(self.total, reading), self.loose.get(self.merged)
            lowered = budget.samples is not None and budget.samples < self.total.samples  # keep all that was done
            if chunk is None or (verdict and not lowered):
                return self.total, verdict
            whole, wanted = chunking.size(self.merged), chunking.size(self.merged, budget.samples)
            if wanted < whole and (chunk.samples == wanted or lowered):
                return (tally := self.total + chunk), budget.verdict(tally, reading)
            del self.loose[self.merged]
            if chunk.samples == wanted:  # otherwise it was cut for another budget, and must run again
                self.total, self.merged = self.total + chunk, self.merged + 1
                self._note(setup)

    def _note(self, setup: Setup) -> None:
        if not self.history or self.total.samples >= 1.4 * self.history[-1][0]:
            estimate = estimate_of(self.total, setup.plan.reading)
            point = [
                self.total.samples,
                self.total.seconds,
                estimate.plain(estimate.mean),
                estimate.plain(estimate.error),
            ]
            self.history.append(point)
