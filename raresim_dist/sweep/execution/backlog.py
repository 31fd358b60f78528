"""The driver's side of the journal of slow calls (see `usercode.journal`), for one cell."""

from collections import Counter, defaultdict
from collections.abc import Iterable

from raresim_dist.sweep.execution.tasks import Evaluations
from raresim_dist.sweep.storage.ledger import Ledger
from raresim_dist.usercode.journal import Entries, Postponed


class Backlog:
    """A stage is a chunk's number, or PREPARING. One that was postponed waits until its points are evaluated."""

    def __init__(self, stored: Iterable[tuple[int, str, float, list[float]]]) -> None:
        self._known: dict[int, Entries] = defaultdict(dict)
        for stage, label, seconds, values in stored:
            self._known[stage][label] = seconds, values
        self._queued: dict[int, Postponed] = {}
        self._out: Counter[int] = Counter()
        self._unsaved: dict[int, Entries] = defaultdict(dict)
        self._over: set[int] = set()

    def known(self, stages: Iterable[int]) -> dict[int, Entries]:
        return {stage: dict(self._known[stage]) for stage in stages if stage in self._known}

    def waits(self, stage: int) -> bool:
        return stage in self._queued or self._out[stage] > 0

    def learn(self, evaluated: dict[int, Entries]) -> None:
        for stage, entries in evaluated.items():
            self._known[stage] |= entries
            self._unsaved[stage] |= entries

    def postpone(self, stage: int, postponed: Postponed) -> None:
        if len(postponed.points):
            self._queued[stage] = postponed

    def next_evaluations(self, seconds: float, slots: int) -> Evaluations | None:
        """Some of the earliest stage's points: up to `seconds` of them, and no more than leaves some for each slot."""
        if not self._queued:
            return None
        rest = self._queued[stage := min(self._queued)]
        count = max(1, int(min(seconds, max(rest.seconds * len(rest.points) / slots, 0.02)) / rest.seconds))
        points, rest.points = rest.points[:count], rest.points[count:]
        if not len(rest.points):
            del self._queued[stage]
        self._out[stage] += 1
        assert rest.evaluate
        return Evaluations(stage, rest.evaluate, points)

    def returned(self, evaluations: Evaluations, raised: bool) -> None:
        """After an error, the stage itself is to meet it at once, and report it."""
        self._out[evaluations.stage] -= 1
        if raised:
            self._queued.pop(evaluations.stage, None)

    def finish(self, stages: Iterable[int]) -> None:
        for stage in self._known.keys() & stages:
            del self._known[stage]
            self._unsaved.pop(stage, None)
            self._over.add(stage)

    def save(self, ledger: Ledger, key: str) -> None:
        if self._unsaved or self._over:
            new = [(stage, label, *entry) for stage, part in self._unsaved.items() for label, entry in part.items()]
            ledger.write_evaluations(key, new, self._over)
            self._unsaved.clear()
            self._over.clear()
