"""Which task runs next, and how often one is tried when its worker dies. Every way to die has a limit."""

import enum
from collections import Counter, deque
from collections.abc import Collection
from dataclasses import dataclass, field

from raresim_dist.sweep.execution.executor import Lost, Returned
from raresim_dist.sweep.execution.tasks import Task


class Death(enum.Enum):
    WORKER = enum.auto()
    MEMORY = enum.auto()  # by Ray's memory monitor
    NODE = enum.auto()


# A lost node is seldom the task's doing: if one in ten tries is pre-empted, one task in 1e8 meets this limit by chance.
_TRIES = {Death.WORKER: 3, Death.MEMORY: 3, Death.NODE: 8}


@dataclass(eq=False)
class Attempt:
    task: Task
    deaths: Counter[Death] = field(default_factory=Counter)

    @property
    def alone(self) -> bool:
        """Memory and nodes are shared, so the last try has them to itself: a neighbour may have been the cause."""
        return any(self.deaths[death] == _TRIES[death] - 1 for death in (Death.MEMORY, Death.NODE))


class TaskQueue:
    def __init__(self, timeout: float | None) -> None:
        self._timeout = timeout
        self._waiting: deque[Attempt] = deque()

    def add(self, task: Task) -> None:
        self._waiting.append(Attempt(task))

    def next(self, running: Collection[Attempt]) -> Attempt | None:
        """One that may start beside those that are `running`."""
        if not self._waiting:
            return None
        if running and (self._waiting[0].alone or next(iter(running)).alone):
            return None
        return self._waiting.popleft()

    def lost(self, attempt: Attempt, death: Death) -> list[Returned]:
        """Queue the task again, or give it up. Its cell's other retries then go back to the scheduler untried."""
        attempt.deaths[death] += 1
        if attempt.deaths[death] < _TRIES[death]:
            self._waiting.appendleft(attempt)
            return []
        reason, cells = self._reason(death), _cells(attempt)
        returned: list[Returned] = [(attempt.task, Lost(reason))]
        for other in [other for other in self._waiting if other.deaths and _cells(other) == cells]:
            self._waiting.remove(other)
            returned.append((other.task, Lost(reason, blameless=True)))
        return returned

    def _reason(self, death: Death) -> str:
        times = f"{_TRIES[death]} times"
        if death is Death.MEMORY:
            return f"its worker ran out of memory {times}, the last with no other task running; use a larger machine"
        if death is Death.NODE:
            return f"its node went away {times}; it may exhaust a node's memory, or last longer than your nodes do"
        hung = f", or hung in compiled code past runner.timeout={self._timeout:g}" if self._timeout else ""
        return f"its worker process died {times} in a row: it crashed, or was killed for want of memory{hung}"


def _cells(attempt: Attempt) -> set[str]:
    return {item.cell for item in attempt.task.items}
