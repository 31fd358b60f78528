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
from raresim_dist.estimators.nested.serving import serving
from raresim_dist.meter import BudgetSpent
from raresim_dist.sweep.execution.costly import paid_functions
from raresim_dist.sweep.execution.dispatch import Line, Withdrawn, fetched, help_with
from raresim_dist.sweep.execution.prefix import Prefix
from raresim_dist.sweep.execution.recent import remembered
from raresim_dist.sweep.execution.stages import PREPARING, Stages, one_thread
from raresim_dist.sweep.execution.stopped import Stopped
from raresim_dist.sweep.execution.tasks import Evaluations, Failure, Outcome, Shared, Task, WorkItem, reason_of
from raresim_dist.sweep.storage.setup import Setup
from raresim_dist.sweep.study.loading import users_traceback
from raresim_dist.usercode.journal import Journal, Postponed, keeping
from raresim_dist.usercode.paid import CallCache, made_here

_SAVED_AT_ONCE = 1.0  # seconds past its deadline; a preparation that took so long is not risked on chunks


def run_task(task: Task) -> list[Outcome]:
    """The outcomes of the first items; at least one makes progress."""
    deadline, outcomes = time.monotonic() + task.seconds, []
    with one_thread():
        if task.helps and task.line:
            help_with(task.line, task.helps.key, paid_functions(_opened(task.helps)))
        for item in task.items:
            outcomes.append(_run_item(item, deadline, task.line))
            if time.monotonic() >= deadline:
                break
    return outcomes


def _run_item(item: WorkItem, deadline: float, line: Line | None) -> Outcome:
    outcome, stage = Outcome(machine()), PREPARING

    @contextmanager
    def journal(number: int) -> Iterator[None]:
        nonlocal stage
        stage = number
        with keeping(Journal(item.known.get(number, {}), deadline)) as kept:
            try:
                yield
            except (Postponed, BudgetSpent):  # the stage will run again
                outcome.evaluated[number] = kept.new
                raise

    def fail(status: str, reason: str, details: str = "") -> None:
        outcome.failure = Failure(status, reason, None if stage == PREPARING else stage, details)

    try:
        model, estimator = _opened(item.model), _opened(item.estimator)
        if item.evaluations:
            return _run_evaluations(item.evaluations)
        estimator = serving(estimator, model.asked())
        fetch = functools.partial(fetched, line, item.model.key, item.cell) if line and item.is_paid else made_here
        calls = CallCache(paid_functions(model) if item.is_paid else (), fetch)
        stages = Stages(model, item.model.key, estimator, item.stream, item.budget, item.paired, journal, calls)
        _run_stages(stages, item, outcome, deadline)
    except Withdrawn:
        pass
    except Postponed as postponed:
        outcome.postponed = stage, postponed.with_traceback(None)
    except Stopped as stopped:
        outcome.stopped = stopped.with_traceback(None)
    except NotApplicableError as error:
        fail("skipped", str(error))
    except InputError as error:
        fail("failed", str(error))
    except (Exception, SystemExit) as error:
        fail("failed", reason_of(error), users_traceback(error))
    return outcome


def _run_stages(stages: Stages, item: WorkItem, outcome: Outcome, deadline: float) -> None:
    if item.setup:
        setup, prefix = _opened(item.setup, Setup.from_stored), Prefix(item.total, item.merged)
    else:
        outcome.setup = stages.prepare().stored()
        setup = Setup.from_stored(outcome.setup)  # as any later worker will see it
        prefix = Prefix.after(setup)
        if setup.call_seconds or time.monotonic() >= deadline + _SAVED_AT_ONCE:  # paid chunks go out side by side
            return
    for index, tally in stages.chunks(setup, prefix, item.chunks or None):
        outcome.chunks[index] = tally
        if time.monotonic() >= deadline:
            return


def _run_evaluations(evaluations: Evaluations) -> Outcome:
    with keeping(Journal({}, slow=True)) as journal:
        outcome = Outcome(machine(), evaluated={evaluations.stage: journal.new})
        try:
            evaluations.evaluate(evaluations.points)
        except (Exception, SystemExit):
            outcome.evaluation_raised = True
    return outcome


def _opened(shared: Shared, convert: Callable[[Any], Any] = lambda content: content) -> Any:
    return remembered(shared.key, lambda: convert(shared.fetch()))


@functools.cache
def machine() -> tuple[str, str]:
    """This host's name and CPU type."""
    info = Path("/proc/cpuinfo")
    names = [line for line in info.read_text().splitlines() if line.startswith("model name")] if info.exists() else []
    return socket.gethostname(), names[0].partition(":")[2].strip() if names else platform.machine()
