"""What a running sweep shows: a live display in a terminal, and plain log lines anywhere else."""

import contextlib
import time
from types import TracebackType

from rich.console import Console, Group
from rich.live import Live
from rich.progress_bar import ProgressBar
from rich.table import Table
from rich.text import Text

from raresim_dist.reporting import labels
from raresim_dist.reporting.terminal.commands import command
from raresim_dist.reporting.terminal.listing import pace
from raresim_dist.sweep.execution.scheduler import SweepState
from raresim_dist.sweep.execution.tasks import Failure
from raresim_dist.sweep.storage.result import Result
from raresim_dist.sweep.study.cell import Cell
from raresim_dist.sweep.study.settings import Settings

_LOG_EVERY = 10.0  # seconds; a judgement between a log that looks alive and one that stays short
_SHOWN = 8  # running cells, so that the display fits a small terminal


class Progress:
    def __init__(self, console: Console, settings: Settings) -> None:
        self._console, self._settings, self._name = console, settings, settings.name
        self._live = Live(Text(f"{self._name}: starting"), console=console, transient=True, auto_refresh=False)
        self._running: dict[str, Result] = {}
        self._varied: dict[tuple[str, str], list[str]] = {}  # the keys that have told running cells apart
        self._logged_at = -_LOG_EVERY + time.monotonic()
        self._tracebacks: set[str] = set()

    def __enter__(self) -> "Progress":
        if self._console.is_terminal:
            self._live.start(refresh=True)
        return self

    def __exit__(self, kind: type | None, error: BaseException | None, trace: TracebackType | None) -> None:
        self._live.stop()

    def say(self, message: str) -> None:
        with contextlib.suppress(OSError):  # a log on a full disk must not stop the sweep
            self._console.print(message, soft_wrap=True)

    def saved(self, rows: list[Result], state: SweepState) -> None:
        self._running |= {row.cell: row for row in rows}
        self._running = {key: row for key, row in self._running.items() if row.status == "partial"}
        line = f"{self._name}: {state.finished:,} of {state.cells:,} cells, {pace(state.workers, state.seconds_left)}"
        if self._console.is_terminal:
            self._live.update(self._display(line, state), refresh=True)
        elif time.monotonic() >= self._logged_at + _LOG_EVERY:
            self._logged_at = time.monotonic()
            self.say(f"{time.strftime('%H:%M:%S')} {line}")

    def failed(self, cell: Cell, failure: Failure) -> None:
        """Each distinct traceback is shown once."""
        if (seen := failure.details.rstrip().rpartition("\n")[0] or failure.reason) not in self._tracebacks:
            self._tracebacks.add(seen)
            self.say(f"{cell.estimator.name} failed on {cell.model.name} (cell {cell.key}):")
            self.say(failure.details.rstrip() or failure.reason)
            if cell.model.config and cell.estimator.config:
                chunk = () if failure.chunk is None else ("--chunk", str(failure.chunk))
                self.say(f"To see it again in one process:\n  {command('replay', self._settings, cell.key, *chunk)}")

    def _display(self, line: str, state: SweepState) -> Group:
        cells = Table.grid(padding=(0, 2))
        shown = [row for row in self._running.values() if row.samples][:_SHOWN]
        for name, keys in labels.varied_keys(map(vars, shown)).items():
            self._varied[name] = list(dict.fromkeys([*self._varied.get(name, ()), *keys]))
        for row in shown:
            error = "" if row.relative_error is None else f"± {row.relative_error:.2%}"
            title = labels.title(vars(row), self._varied)
            fields = (title, labels.estimate(vars(row)), error, f"{row.samples:,} samples")
            cells.add_row(*map(Text, fields), style="dim")
        return Group(Text(line), ProgressBar(state.cells, state.finished, width=60), Text(""), cells)
