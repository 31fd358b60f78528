"""raresim from Python."""

import signal
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from raresim_dist.errors import InputError, whole_number
from raresim_dist.estimators.base import Estimator
from raresim_dist.models.base import Model
from raresim_dist.reporting.calls import call_rows, calls_frame
from raresim_dist.reporting.export import as_frame
from raresim_dist.reporting.failures import failures_frame
from raresim_dist.reporting.review import reviewed
from raresim_dist.statistics.stopping import Budget
from raresim_dist.sweep.execution.in_process import run_here
from raresim_dist.sweep.storage.ledger import Ledger
from raresim_dist.sweep.storage.result import Result
from raresim_dist.sweep.study.cell import Cell, forget_files
from raresim_dist.sweep.study.direct import component_of, pairs_of
from raresim_dist.sweep.study.grid import checked, paired_keys
from raresim_dist.sweep.study.groups import Groups
from raresim_dist.sweep.study.overrides import refuse_if_huge
from raresim_dist.sweep.study.settings import Settings, folder_of

if TYPE_CHECKING:
    import pandas as pd

AnyModel = Model | str | Callable[..., Any]
AnyEstimator = Estimator | str


def estimate(
    model: AnyModel,
    estimator: AnyEstimator = "auto",
    *,
    relative_error: float | None = None,
    samples: float | None = None,
    seconds: float | None = None,
    work: float | None = None,
    absolute_error: float | None = None,
    seed: int = 0,
    replicate: int = 0,
    confidence: float = 0.95,
    **settings: Any,
) -> Result:
    """One estimate, in this process, with the bits that the same cell has in a sweep. Nothing is stored.

    It stops at the first of the limits given. Unless `samples`, `seconds` or `work` is among them, it stops after
    1e8 samples at the latest, and with none at all it aims at a relative error of 0.01. An estimator that cannot
    serve the model raises `InputError`. Read the result's `warnings` before you trust its interval.

    Parameters
    ----------
    model : Model, str or callable
        A model, the name of a packaged one, or a function of `rng` whose mean is wanted.
    estimator : Estimator or str
        An estimator or its name. "auto" tries those that apply, and goes on with the best.
    relative_error : float, optional
        Stop when the standard error over the estimate is believably this small; 0.01 is 1%.
    samples : int, optional
        Stop after so many replications.
    seconds : float, optional
        Stop after so much CPU time, preparing included. It is the one limit under which a result may not repeat.
    work : float, optional
        Stop after so many model calls or steps, preparing included.
    absolute_error : float, optional
        Stop when the standard error is believably this small. A mean that may be 0 needs it.
    seed : int
        With the content of the model and the estimator, it chooses the stream.
    replicate : int
        Which independent repeat to run, from 0.
    confidence : float
        Of the interval.
    **settings : any
        Settings of the estimator.

    Examples
    --------
    >>> from scipy.stats import expon
    >>> from raresim_dist.models import Queue
    >>> queue = Queue(interarrival=expon(scale=2), service=expon(scale=0.5), level=13)
    >>> result = estimate(queue, "siegmund", relative_error=0.002)
    >>> print(f"{result.estimate:.1e} {result.exact:.1e}")
    8.5e-10 8.5e-10
    """
    groups = Groups()
    parts = component_of("model", model, {}, groups), component_of("estimator", estimator, settings, groups)
    budget = _budget(relative_error, samples, seconds, work, absolute_error)
    return run_here(Cell(*parts, budget, seed, whole_number("replicate", replicate, least=0), confidence))


def run(
    name: str,
    models: AnyModel | Sequence[AnyModel] | Mapping[str, AnyModel],
    estimators: AnyEstimator | Sequence[AnyEstimator] | Mapping[str, AnyEstimator] = "auto",
    grid: Mapping[str, Any] | None = None,
    *,
    relative_error: float | None = None,
    samples: float | None = None,
    seconds: float | None = None,
    work: float | None = None,
    absolute_error: float | None = None,
    replicates: int = 1,
    seed: int = 0,
    confidence: float = 0.95,
    common_random_numbers: str | Sequence[str] | None = None,
    runner: str | Mapping[str, Any] = "local",
    tracking: bool | str = True,
    results_dir: str | Path = "results",
) -> "pd.DataFrame":
    """A sweep of each model with each estimator at each point of `grid`, as `raresim run` does it. Returns its rows.

    The results are stored as they come. Calling it again does only what is missing, and a larger budget or grid adds
    only the difference. Ctrl-C saves what is done, and then raises `KeyboardInterrupt`.

    Parameters
    ----------
    name : str
        Of the sweep, its folder and its MLflow experiment.
    models, estimators : one, a sequence or a mapping
        Each as `estimate` takes it. A mapping gives them their names. A pair that cannot apply is skipped.
    grid : mapping, optional
        Keys such as "model.level" or "estimator.particles", each with its values. An estimator takes only the
        settings that it has.
    relative_error, samples, seconds, work, absolute_error : float, optional
        The limits of each cell, as in `estimate`.
    replicates : int
        Independent repeats of each cell.
    seed : int
        With a cell's content, it chooses the stream.
    confidence : float
        Of the intervals.
    common_random_numbers : str or sequence of str, optional
        Keys of `grid`. Cells that differ only there share a stream, so that their differences are more precise.
    runner : str or mapping
        "local" for a Ray of its own, "inline" for this process, or settings such as {"workers": 4} or
        {"address": "head:6379"}. A Ray that this program is connected to is used and left running.
    tracking : bool or str
        Whether to write to MLflow, or its URI.
    results_dir : path
        Where sweeps are stored.

    Examples
    --------
    >>> from tempfile import TemporaryDirectory
    >>> grid, options = {"model.level": [5, 10]}, {"samples": 1000, "runner": "inline", "tracking": False}
    >>> with TemporaryDirectory() as folder:
    ...     rows = run("levels", "mm1_wait", "siegmund", grid, results_dir=folder, **options)
    >>> rows["model.level"].tolist(), rows["status"].tolist()
    ([5, 10], ['done', 'done'])
    """
    from raresim_dist.launch import launch
    from raresim_dist.reporting.terminal.table import terminal

    forget_files()
    if isinstance(runner, Mapping):
        runner = {"kind": "cluster" if runner.get("address") else "local", **runner}
    if not isinstance(tracking, bool | str):
        raise InputError("tracking", f"must be True, False or a URI, not {tracking!r}")
    settings = Settings.from_config(
        {
            "name": name,
            "results_dir": results_dir,
            "runner": {"kind": runner} if isinstance(runner, str) else runner,
            "tracking": {"uri": tracking} if isinstance(tracking, str) else {"enabled": tracking},
        }
    )
    budget, paired = _budget(relative_error, samples, seconds, work, absolute_error), paired_keys(common_random_numbers)
    pairs, repeats = list(pairs_of(models, estimators, grid or {}, Groups())), whole_number("replicates", replicates)
    refuse_if_huge("replicates", len(pairs) * repeats)
    every = (Cell(*pair, budget, seed, i, confidence, paired=paired) for pair in pairs for i in range(repeats))
    cells = {cell.key: cell for cell in every}
    checked(list(cells.values()))
    with Ledger.writing(settings.folder) as ledger:
        stopped_by = launch(list(cells.values()), settings, ledger, terminal(stderr=True)).signal
    if stopped_by:  # all is saved, so now it may have its usual effect
        signal.raise_signal(stopped_by)
    frame = load(name, results_dir)
    return frame[frame["cell"].isin(cells)].reset_index(drop=True)


def load(
    name: str, results_dir: str | Path = "results", *, calls: bool = False, failures: bool = False
) -> "pd.DataFrame":
    """The rows of a sweep, finished or not. Each parameter is also a column, under its dotted key.

    Parameters
    ----------
    name : str
        Of the sweep, whether `run` or the command line made it.
    results_dir : path
        Where sweeps are stored.
    calls : bool
        Give the paid calls of its costly functions instead, with their inputs, values, seconds and errors.
    failures : bool
        Give the samples of its `Failures` models instead, with a row for each failure or each state of a path.

    Examples
    --------
    >>> from tempfile import TemporaryDirectory
    >>> with TemporaryDirectory() as folder:
    ...     _ = run("wait", "mm1_wait", "siegmund", samples=1000, runner="inline", tracking=False, results_dir=folder)
    ...     rows = load("wait", folder)
    >>> rows[["model", "estimator", "samples"]].values.tolist()
    [['mm1_wait', 'siegmund', 1000]]
    """
    with Ledger.reading(folder_of(Path(results_dir).expanduser(), name)) as ledger:
        if failures:
            return failures_frame(ledger.rows())
        return calls_frame(call_rows(ledger)) if calls else as_frame(reviewed(ledger.rows()))


def _budget(
    relative_error: float | None,
    samples: float | None,
    seconds: float | None,
    work: float | None,
    absolute_error: float | None,
) -> Budget:
    if samples is None and seconds is None and work is None:
        samples = 1e8
        if relative_error is None and absolute_error is None:
            relative_error = 0.01
    return Budget(relative_error, samples, seconds, work, absolute_error)  # type: ignore[arg-type]
