"""raresim from Python."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from raresim_dist.errors import InputError, NotApplicableError
from raresim_dist.estimators.base import Estimator
from raresim_dist.models.base import Model
from raresim_dist.reporting.export import as_frame
from raresim_dist.statistics.stopping import Budget
from raresim_dist.streams import Rng
from raresim_dist.sweep.assign import assigned
from raresim_dist.sweep.cell import Cell, Part
from raresim_dist.sweep.groups import Groups
from raresim_dist.sweep.ledger import Ledger
from raresim_dist.sweep.prefix import Prefix
from raresim_dist.sweep.result import Result
from raresim_dist.sweep.rows import row_of
from raresim_dist.sweep.settings import folder_of
from raresim_dist.sweep.setup import Setup
from raresim_dist.sweep.worker import machine, one_thread, run_chunk, set_up

if TYPE_CHECKING:
    import pandas as pd


def estimate(
    model: Model | str,
    estimator: Estimator | str,
    *,
    relative_error: float | None = None,
    samples: float | None = None,
    seconds: float | None = None,
    seed: int = 0,
    replicate: int = 0,
    confidence: float = 0.95,
    **settings: Any,
) -> Result:
    """One estimate, in this process, with the bits that the same cell has in a sweep. Nothing is stored.

    It stops at the first of the limits given. Unless `samples` or `seconds` is among them, it stops after 1e8
    samples at the latest, and with none at all it aims at a relative error of 0.01. `settings` go to an estimator
    that is given by name. An estimator that cannot serve the model raises `InputError`.

    >>> from scipy.stats import expon
    >>> from raresim_dist.models import Queue
    >>> queue = Queue(interarrival=expon(scale=2), service=expon(scale=0.5), level=13)
    >>> result = estimate(queue, "siegmund", relative_error=0.002)
    >>> print(f"{result.estimate:.1e} {result.exact:.1e}")
    8.5e-10 8.5e-10
    """
    if samples is None and seconds is None:
        relative_error, samples = 0.01 if relative_error is None else relative_error, 1e8
    budget = Budget(relative_error, samples, seconds)  # type: ignore[arg-type]
    parts = _part("model", model, Model, {}), _part("estimator", estimator, Estimator, settings)
    cell = Cell(*parts, budget, seed, replicate, confidence)
    system, method = (part.build() for part in parts)
    with one_thread():
        try:
            if reason := method.why_not(system):
                raise NotApplicableError(reason)
            setup = Setup.from_stored(set_up(system, cell.model.key, method, cell.stream).stored())
        except NotApplicableError as error:
            raise InputError("estimator", f"{cell.estimator.name} cannot serve this model: {error}") from None
        prefix = Prefix.after(setup)
        tally, verdict = prefix.advance(setup, budget)
        while verdict is None:
            size = setup.chunking.size(prefix.merged, budget.samples)
            prefix.loose[prefix.merged] = run_chunk(system, method, setup.plan, Rng(cell.stream, prefix.merged), size)
            tally, verdict = prefix.advance(setup, budget)
    host, cpu = machine()
    return row_of(cell, verdict.status, verdict.reason, setup, tally, hosts=[host], cpus=[cpu])


def load(name: str, results_dir: str | Path = "results") -> "pd.DataFrame":
    """The rows of a sweep, finished or not. Each parameter is also a column, under its dotted key."""
    with Ledger.reading(folder_of(Path(results_dir).expanduser(), name)) as ledger:
        return as_frame(ledger.rows())


def _part(role: str, choice: Any, kind: type, settings: dict[str, Any]) -> Part:
    if isinstance(choice, str):
        return Part(role, choice, assigned(Groups().compose(role, choice), settings))
    if not isinstance(choice, kind):
        raise InputError(role, f"must be a name or an instance of {kind.__name__}, not {choice!r}")
    if settings:
        raise InputError(next(iter(settings)), f"is unknown here; give settings to {type(choice).__name__}(...) itself")
    return Part(role, type(choice).__name__, given=choice)
