"""Running a sweep from start to end: the ledger, the executor, tracking, progress and signals together."""

import signal
import threading
from collections.abc import Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from types import FrameType, TracebackType
from typing import Any

from rich.console import Console

from raresim_dist.reporting.mlflow.tracker import Tracker
from raresim_dist.reporting.terminal.progress import Progress
from raresim_dist.sweep.execution.runners import executor_for
from raresim_dist.sweep.execution.scheduler import Scheduler
from raresim_dist.sweep.storage.enrol import enrol
from raresim_dist.sweep.storage.ledger import Ledger
from raresim_dist.sweep.storage.provenance import record_provenance
from raresim_dist.sweep.study.cell import Cell
from raresim_dist.sweep.study.settings import Settings

_SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGUSR1)


class Interruption:
    """Notes a signal instead of acting on it, so that the sweep can stop between two steps."""

    def __init__(self) -> None:
        self.signal: int | None = None
        self._before: dict[int, Any] = {}

    def __call__(self) -> bool:
        return self.signal is not None

    def __enter__(self) -> "Interruption":
        if threading.current_thread() is threading.main_thread():
            self._before = {number: signal.getsignal(number) for number in _SIGNALS}
            if self._before[signal.SIGHUP] is signal.SIG_IGN:  # under nohup
                del self._before[signal.SIGHUP]
            self.install()
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        for number, handler in self._before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)

    def install(self) -> None:
        for number in self._before:
            signal.signal(number, self._note)

    def _note(self, number: int, _: FrameType | None) -> None:
        self.signal = self.signal or number


@dataclass(frozen=True)
class SweepEnd:
    signal: int | None  # that stopped it, if one did
    is_tracked: bool  # tracking was on, and did not fail for good


def launch(cells: Sequence[Cell], settings: Settings, ledger: Ledger, console: Console) -> SweepEnd:
    """Do what is missing of `cells`."""
    tracker = None
    with Interruption() as interrupted, Progress(console, settings) as progress, ExitStack() as stack:
        with ledger.transaction():
            ledger.write_note("pulse", None)  # that of an earlier run
        record_provenance(ledger)
        unfinished = enrol(cells, settings, ledger, progress.say)
        if settings.tracking.enabled:
            uri = settings.tracking.resolved_uri(settings.results_dir)
            tracker = Tracker(settings.folder, uri, progress.say, settings.tracking.experiment)
            stack.callback(tracker.close, interrupted)
        try:
            if unfinished and not interrupted():
                executor = stack.enter_context(executor_for(settings.runner, progress.say, interrupted))
                interrupted.install()  # Ray puts in handlers of its own
                Scheduler(unfinished, ledger, executor, progress).run(interrupted)
        except Exception:
            if not interrupted():  # a signal to the whole process group takes Ray down under us
                raise
    return SweepEnd(interrupted.signal, tracker is not None and not tracker.gave_up)
