"""raresim from Python."""

import signal
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from raresim_dist.errors import InputError, whole_number
from raresim_dist.estimators.base import Estimator
from raresim_dist.models.base import Model
from raresim_dist.reporting.export import as_frame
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

    It stops at the first of the limits given. Unless `samples` or `seconds` is among them, it stops after 1e8
    samples at the latest, and with none at all it aims at a relative error of 0.01. `settings` go to the
    estimator. A function of `rng` serves as a model. An estimator that cannot serve the model raises
    `InputError`.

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

    A mapping gives models or estimators their names. `grid` maps keys such as "model.level" to their values. The
    limits are those of `estimate`. `runner` is a name, or settings such as {"workers": 4} or {"address": "head:6379"};
    a Ray that this program is connected to is used and left running. `tracking` may be an MLflow URI.

    Calling it again does only what is missing. Ctrl-C saves what is done, and then raises `KeyboardInterrupt`.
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


def load(name: str, results_dir: str | Path = "results") -> "pd.DataFrame":
    """The rows of a sweep, finished or not. Each parameter is also a column, under its dotted key."""
    with Ledger.reading(folder_of(Path(results_dir).expanduser(), name)) as ledger:
        return as_frame(reviewed(ledger.rows()))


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
