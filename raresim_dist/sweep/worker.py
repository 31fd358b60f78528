"""What a worker does with a task. The same code runs under Ray and inline."""

import functools
import itertools
import platform
import socket
import time
from collections import OrderedDict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from threadpoolctl import ThreadpoolController

from raresim_dist.errors import InputError, NotApplicableError
from raresim_dist.estimators.base import Estimator, Plan
from raresim_dist.estimators.baseline import BATCH, Baseline, pilot
from raresim_dist.estimators.crude import Crude
from raresim_dist.jit import cpu_clock
from raresim_dist.models.base import Model
from raresim_dist.models.code.journal import Journal, Postponed, keeping
from raresim_dist.statistics.batches import in_batch
from raresim_dist.statistics.tally import Tally
from raresim_dist.streams.rng import SLOTS, Rng
from raresim_dist.sweep.cell import stream_of
from raresim_dist.sweep.loading import users_traceback
from raresim_dist.sweep.prefix import Prefix
from raresim_dist.sweep.setup import Chunking, Setup
from raresim_dist.sweep.tasks import PREPARING, Errand, Outcome, Parcel, Piece, Task, Trouble

# Chunk i draws from slot i of its cell's stream. The last slots serve what comes before the chunks.
PREPARE_SLOT, PROBE_SLOT = SLOTS - 1, SLOTS - 2
_PROBE_SECONDS = 5e-5  # nominal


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
    outcome, index = Outcome(machine()), None

    @contextmanager
    def stage(number: int) -> Iterator[None]:
        with keeping(Journal(piece.known.get(number, {}), deadline)) as journal:
            try:
                yield
            except Postponed as postponed:
                outcome.evaluated[number], outcome.postponed = journal.new, (number, postponed.with_traceback(None))
                raise

    try:
        model, estimator = _opened(piece.model), _opened(piece.estimator)
        if piece.errand:
            return _run_errand(piece.errand)
        paired = piece.paired_stream is not None
        stream = stream_of(piece.cell) if piece.paired_stream is None else piece.paired_stream
        if piece.setup:
            setup, indices = _opened(piece.setup, Setup.from_stored), iter(piece.chunks)
            prefix = piece.lead and Prefix(piece.lead, piece.chunks[0])
        else:
            with stage(PREPARING):
                outcome.setup = set_up(model, piece.model.key, estimator, stream, paired).stored()
            setup, indices = Setup.from_stored(outcome.setup), itertools.count()  # as any later worker will see it
            prefix = Prefix.after(setup)
            if setup.plan.settled or time.monotonic() >= deadline + 1:  # a long preparation is saved at once
                return outcome
        for index in indices:
            size = setup.chunking.size(index, piece.budget.samples)
            with stage(index):
                tally = run_chunk(model, estimator, setup.plan, Rng(stream, index), size)
            outcome.chunks[index] = in_batch(tally, index) if paired else tally
            if prefix:
                prefix.loose[index] = outcome.chunks[index]
            if (prefix and prefix.advance(setup, piece.budget)[1]) or time.monotonic() >= deadline:
                break
    except Postponed:
        pass
    except NotApplicableError as error:
        outcome.trouble = Trouble("skipped", str(error), index)
    except InputError as error:
        outcome.trouble = Trouble("failed", str(error), index)
    except (Exception, SystemExit) as error:
        outcome.trouble = Trouble("failed", f"{type(error).__name__}: {error}", index, users_traceback(error))
    return outcome


def _run_errand(errand: Errand) -> Outcome:
    with keeping(Journal({}, slow=True)) as journal:
        outcome = Outcome(machine(), evaluated={errand.stage: journal.new})
        try:
            errand.evaluate(errand.points)
        except (Exception, SystemExit):
            outcome.errand_raised = True
    return outcome


def set_up(model: Model, model_key: str, estimator: Estimator, stream: int, paired: bool = False) -> Setup:
    started, settled = cpu_clock(), model.settled()
    plan = Plan(settled=settled) if settled else estimator.prepare(model, Rng(stream, PREPARE_SLOT))
    plan = replace(plan, warnings=[*model.warnings(), *plan.warnings])
    work = plan.work_per_sample or 1.0
    if not (plan.settled or plan.work_per_sample):
        enough = _PROBE_SECONDS / plan.seconds_per_work
        probe = pilot(estimator, model, plan, Rng(stream, PROBE_SLOT), lambda t: max(t.work, t.samples) >= enough)
        work = max(probe.work / probe.samples, 1.0)
    chunking, seconds = Chunking.at(work, plan.seconds_per_work, plan.seconds_per_call), cpu_clock() - started
    yardsticks = _remembered(f"{model_key} yardsticks", lambda: _yardsticks(model, model_key))
    return Setup(plan, chunking.for_pairing() if paired else chunking, seconds, *yardsticks)


def _yardsticks(model: Model, model_key: str) -> tuple[float | None, Baseline | None, dict[str, Any]]:
    """What is shown beside a result. It is the same for every estimator, and counts toward the work of none."""
    crude, baseline = Crude().form(model), None
    if crude and crude.why_not(model) is None and not model.settled():
        baseline = crude.baseline(model, Rng(stream_of(model_key)))
    return model.exact(), baseline, model.findings()


def run_chunk(model: Model, estimator: Estimator, plan: Plan, rng: Rng, size: int) -> Tally:
    """`size` replications, in batches so that memory does not grow with it."""
    tally, started = Tally(), cpu_clock()
    for done in range(0, size, BATCH):
        n = min(BATCH, size - done)
        sample = estimator.sample(model, plan, rng, n)
        if len(sample.values) != n:
            raise ValueError(f"{type(estimator).__name__}.sample returned {len(sample.values)} replications, not {n}")
        tally += Tally.of(sample)
    return tally + Tally(seconds=cpu_clock() - started)


@contextmanager
def one_thread() -> Iterator[None]:
    """Threaded linear algebra would add in an order that depends on the machine, and hide from the CPU clock."""
    with _thread_pools().limit(limits=1):
        yield


_thread_pools = functools.cache(ThreadpoolController)
_recent: OrderedDict[str, Any] = OrderedDict()


def _remembered(key: str, make: Callable[[], Any]) -> Any:
    if key not in _recent:
        _recent[key] = make()
    _recent.move_to_end(key)
    while len(_recent) > 48:
        _recent.popitem(last=False)
    return _recent[key]


def _opened(parcel: Parcel, convert: Callable[[Any], Any] = lambda content: content) -> Any:
    return _remembered(parcel.key, lambda: convert(parcel.fetch()))


@functools.cache
def machine() -> tuple[str, str]:
    """This host's name and CPU type."""
    info = Path("/proc/cpuinfo")
    names = [line for line in info.read_text().splitlines() if line.startswith("model name")] if info.exists() else []
    return socket.gethostname(), names[0].partition(":")[2].strip() if names else platform.machine()
