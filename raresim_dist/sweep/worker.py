"""What a worker does with a task. The same code runs under Ray and inline."""

import functools
import platform
import socket
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from raresim_dist.errors import InputError, NotApplicableError
from raresim_dist.meter import BudgetSpent
from raresim_dist.models.code.journal import Journal, Postponed, keeping
from raresim_dist.sweep.loading import users_traceback
from raresim_dist.sweep.prefix import Prefix
from raresim_dist.sweep.recent import remembered
from raresim_dist.sweep.setup import Setup
from raresim_dist.sweep.stages import PREPARING, Stages, Stopped, one_thread
from raresim_dist.sweep.tasks import Errand, Outcome, Parcel, Piece, Task, Trouble

_SAVED_AT_ONCE = 1.0  # seconds past its deadline; a preparation that took so long is not risked on chunks


def run_task(task: Task) -> list[Outcome]:
    """The outcomes of the first pieces; at least one makes progress."""
    deadline, outcomes = time.monotonic() + task.seconds, []
    with one_thread():
        for piece in task.pieces:
            outcomes.append(_run_piece(piece, deadline))
            if time.monotonic() >= deadline:
                break
    return outcomes


def _run_piece(piece: Piece, deadline: float) -> Outcome:
    outcome, stage = Outcome(machine()), PREPARING

    @contextmanager
    def journal(number: int) -> Iterator[None]:
        nonlocal stage
        stage = number
        with keeping(Journal(piece.known.get(number, {}), deadline)) as kept:
            try:
                yield
            except (Postponed, BudgetSpent):  # the stage will run again
                outcome.evaluated[number] = kept.new
                raise

    def fail(status: str, reason: str, details: str = "") -> None:
        outcome.trouble = Trouble(status, reason, None if stage == PREPARING else stage, details)

    try:
        model, estimator = _opened(piece.model), _opened(piece.estimator)
        if piece.errand:
            return _run_errand(piece.errand)
        stages = Stages(model, piece.model.key, estimator, piece.stream, piece.budget, piece.paired, journal)
        _run_stages(stages, piece, outcome, deadline)
    except Postponed as postponed:
        outcome.postponed = stage, postponed.with_traceback(None)
    except Stopped as stopped:
        outcome.stopped = stopped.with_traceback(None)
    except NotApplicableError as error:
        fail("skipped", str(error))
    except InputError as error:
        fail("failed", str(error))
    except (Exception, SystemExit) as error:
        fail("failed", f"{type(error).__name__}: {error}", users_traceback(error))
    return outcome


def _run_stages(stages: Stages, piece: Piece, outcome: Outcome, deadline: float) -> None:
    if piece.setup:
        setup, prefix = _opened(piece.setup, Setup.from_stored), Prefix(piece.total, piece.merged)
    else:
        outcome.setup = stages.prepare().stored()
        setup = Setup.from_stored(outcome.setup)  # as any later worker will see it
        prefix = Prefix.after(setup)
        if time.monotonic() >= deadline + _SAVED_AT_ONCE:
            return
    for index, tally in stages.chunks(setup, prefix, piece.chunks or None):
        outcome.chunks[index] = tally
        if time.monotonic() >= deadline:
            return


def _run_errand(errand: Errand) -> Outcome:
    with keeping(Journal({}, slow=True)) as journal:
        outcome = Outcome(machine(), evaluated={errand.stage: journal.new})
        try:
            errand.evaluate(errand.points)
        except (Exception, SystemExit):
            outcome.errand_raised = True
    return outcome


def _opened(parcel: Parcel, convert: Callable[[Any], Any] = lambda content: content) -> Any:
    return remembered(parcel.key, lambda: convert(parcel.fetch()))


@functools.cache
def machine() -> tuple[str, str]:
    """This host's name and CPU type."""
    info = Path("/proc/cpuinfo")
    names = [line for line in info.read_text().splitlines() if line.startswith("model name")] if info.exists() else []
    return socket.gethostname(), names[0].partition(":")[2].strip() if names else platform.machine()
