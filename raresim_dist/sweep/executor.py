"""What the scheduler needs of whatever runs its tasks, and the executor that runs them in this process."""

import queue
import threading
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from raresim_dist.sweep.worker import Outcome, Task, run_task


@dataclass(frozen=True)
class Lost:
    """A task that came back with no outcomes: its worker died, say."""

    reason: str
    blameless: bool = False  # the machine went away, so nothing points at the task's cells


Returned = tuple[Task, list[Outcome] | Lost]


class Executor(Protocol):
    @property
    def workers(self) -> int:
        """How many tasks can run at once, now."""

    def share(self, content: Any) -> Callable[[], Any]:
        """A small callable that gives a worker `content`."""

    def submit(self, task: Task) -> None: ...

    def collect(self, timeout: float) -> list[Returned]:
        """The tasks that have ended, after waiting up to `timeout` for the first."""

    def close(self) -> None: ...


class InlineExecutor:
    """One worker, in a thread, so that the driver can still save, draw and hear a signal during a long task."""

    workers = 1

    def __init__(self) -> None:
        self._tasks: queue.SimpleQueue[Task | None] = queue.SimpleQueue()
        self._ended: queue.SimpleQueue[Returned] = queue.SimpleQueue()
        self._closed = False
        threading.Thread(target=self._work, name="raresim worker", daemon=True).start()

    def share(self, content: Any) -> Callable[[], Any]:
        return lambda: content

    def submit(self, task: Task) -> None:
        self._tasks.put(task)

    def collect(self, timeout: float) -> list[Returned]:
        try:
            return [self._ended.get(timeout=timeout)]
        except queue.Empty:
            return []

    def close(self) -> None:
        self._closed = True
        self._tasks.put(None)

    def _work(self) -> None:
        while (task := self._tasks.get()) and not self._closed:
            try:
                self._ended.put((task, run_task(task)))
            except BaseException as error:  # such as a model that calls sys.exit
                self._ended.put((task, Lost(f"{type(error).__name__}: {error}")))
