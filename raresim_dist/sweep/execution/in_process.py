"""Running one cell in this process, with no scheduler and no ledger."""

from collections.abc import Mapping

from raresim_dist.errors import InputError, NotApplicableError
from raresim_dist.sweep.execution.costly import paid_functions
from raresim_dist.sweep.execution.prefix import Prefix
from raresim_dist.sweep.execution.stages import Stages, one_thread
from raresim_dist.sweep.execution.stopped import Stopped, unprepared_row
from raresim_dist.sweep.execution.worker import machine
from raresim_dist.sweep.storage.result import Result
from raresim_dist.sweep.storage.rows import row_of
from raresim_dist.sweep.storage.setup import Setup
from raresim_dist.sweep.study.cell import Cell
from raresim_dist.usercode.paid import CallCache, PaidCall, using
from raresim_dist.usercode.time_limit import end_idle


def stages_of(cell: Cell, known: Mapping[str, PaidCall] | None = None) -> Stages:
    model, estimator = cell.model.build(), cell.method()
    calls = CallCache(paid_functions(model), known=known)
    return Stages(model, cell.model.key, estimator, cell.stream, cell.budget, bool(cell.paired), calls=calls)


def prepare_here(stages: Stages, name: str) -> Setup:
    try:
        if reason := stages.estimator.why_not(stages.model.asked()):
            raise NotApplicableError(reason)
        return Setup.from_stored(stages.prepare().stored())
    except NotApplicableError as error:
        raise InputError("estimator", f"{name} cannot serve this model: {error}") from None


def run_here(cell: Cell) -> Result:
    """The whole cell, with the bits that it has in a sweep. An error in it is raised, not recorded."""
    stages = stages_of(cell)
    try:
        with using(stages.calls):
            return _row_after(stages, cell)
    finally:
        end_idle()


def _row_after(stages: Stages, cell: Cell) -> Result:
    host, cpu = machine()
    with one_thread():
        try:
            setup = prepare_here(stages, cell.estimator.name)
        except Stopped as stopped:
            return unprepared_row(cell, stopped, hosts=[host], cpus=[cpu])
        prefix, work_after = Prefix.after(setup), dict[int, float]()
        try:
            for _ in stages.chunks(setup, prefix):
                work_after[prefix.total.samples] = prefix.total.work
            tally, verdict = prefix.advance(setup, cell.budget)
        except Stopped as stopped:
            tally, verdict = stopped.ending(prefix.total, setup, cell.budget)
    assert verdict
    history = [
        {"samples": n, "work": round(work_after[n]), "cpu_seconds": seconds, "estimate": estimate, "std_error": error}
        for n, seconds, estimate, error in prefix.history
    ]
    return row_of(cell, verdict.status, verdict.reason, setup, tally, hosts=[host], cpus=[cpu], history=history)
