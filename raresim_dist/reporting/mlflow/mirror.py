"""Making an MLflow experiment mirror a ledger: one run for each cell, and one that sums up the sweep.

Nothing is remembered between calls of the program. Each run is tagged with its cell and with a hash of the row that
it shows, so the mirror can be checked and repaired from any state, a half-written run included.

MLflow cannot take back a metric or change a parameter, and it shows the value of the highest step. So a run is added
to only while the ledger's cell continues what the run shows. Otherwise it is deleted, and a new one takes its place.
"""

import hashlib
import json
import tempfile
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from raresim_dist.display.kinds import figure_kind
from raresim_dist.reporting import labels
from raresim_dist.reporting.mlflow import content as mlflow_content
from raresim_dist.reporting.mlflow import summary as mlflow_summary
from raresim_dist.reporting.mlflow import view as mlflow_view
from raresim_dist.reporting.mlflow.artifacts import upload
from raresim_dist.reporting.mlflow.experiments import Experiments
from raresim_dist.reporting.mlflow.writers import RunUpdate, StoredRun, writer_for
from raresim_dist.reporting.review import remarks, reviewed, warnings_of, with_warnings
from raresim_dist.sweep.storage.ledger import Ledger
from raresim_dist.sweep.storage.provenance import provenance_of

if TYPE_CHECKING:
    from mlflow import MlflowClient

_RUN_STATUS = {"done": "FINISHED", "exhausted": "FINISHED", "skipped": "FINISHED", "failed": "FAILED"}
_REVIEW_SHARE = 0.02  # of the time while a sweep runs, since a review reads every row
_SETTINGS = ("model.", "estimator.", "vars.")
_MOST_FIGURES = 200  # of cells, in one run of the program; a judgement, since each takes a fifth of a second
_WITHDRAWN = "out of date"


class Mirror:
    """`asked` is the experiment that the user named, if any."""

    def __init__(self, client: "MlflowClient", ledger: Ledger, name: str, asked: str | None = None) -> None:
        self._client, self._ledger, self._name = client, ledger, name
        experiments, rows = Experiments(client, provenance_of(ledger), name, asked), ledger.rows()
        self._varied, self._remarks, self._next_review = labels.varied_keys(rows), remarks(rows), 0.0
        longest = max((len(labels.title(row, self._varied)) for row in rows[:1000]), default=0)
        experiment = experiments.open(mlflow_view.experiment_tags(longest))
        self.experiment, self.notice = experiment.experiment_id, experiments.notice(experiment)
        self._owner, self._artifacts = experiments.run_tags(), experiments.artifacts(experiment)
        self._writer = writer_for(client, experiment)
        self.batch_size = self._writer.batch_size
        self._runs: dict[str, StoredRun] = {}
        self._summary, self._figures = StoredRun(), 0
        cells = {row["cell"] for row in rows}
        self._adopt(experiments.own_runs(experiment, list(self._writer.runs()), cells), cells)
        if self._summary.id and self._summary.tags["raresim.summary"] != self._summary_hash(reviewed(rows)):
            self._withdraw_summary()

    def show(self, key: str, running: bool) -> None:
        self.show_all([key], running)

    def show_all(self, keys: Sequence[str], running: bool) -> None:
        """Bring the runs of some cells up to date. A cell that has not begun has none."""
        updates = {key: update for key in dict.fromkeys(keys) if (update := self._update(key, running))}
        replaced = [self._runs[key] for key, new in updates.items() if self._runs.get(key, new.run) is not new.run]
        self._writer.delete(replaced)
        self._runs |= {key: update.run for key, update in updates.items()}
        self._writer.write(list(updates.values()))
        for key in dict.fromkeys(keys):
            self._draw(key)
        if any(update.tags for update in updates.values()):
            self._withdraw_summary()

    def review(self, now: bool) -> list[str]:
        """Compare the cells with each other again, if it is time. Returns those whose warnings that changes."""
        if not now and time.monotonic() < self._next_review:
            return []
        started, before = time.monotonic(), self._remarks
        self._remarks = remarks(self._ledger.rows())
        self._next_review = started + (time.monotonic() - started) / _REVIEW_SHARE
        return [key for key in before | self._remarks if before.get(key) != self._remarks.get(key)]

    def marked_running(self) -> list[str]:
        known = {key for _, key in self._ledger.changed_since(0)}
        return [key for key, run in self._runs.items() if run.id and run.status == "RUNNING" and key in known]

    def summarise(self) -> None:
        """Bring the summary run up to date. It is never left marked as running, and its hash is written last."""
        rows, run = reviewed(self._ledger.rows()), self._summary
        shown = self._summary_hash(rows)
        if run.tags.get("raresim.summary") != shown:
            self._write_summary(
                mlflow_summary.note(rows), lambda folder: mlflow_summary.write_artifacts(self._ledger, rows, folder)
            )
            self._writer.write([RunUpdate(run, "FINISHED", {"raresim.summary": shown})])

    def _draw(self, key: str) -> None:
        """A cell's own figure, once it has ended, and from then on whenever it changes. Its hash is written last."""
        run = self._runs.get(key)
        if run is None or self._artifacts is None or "raresim.figure" not in run.tags:
            return
        shown, drawn = run.tags["raresim.row"], run.tags["raresim.figure"]
        if shown == drawn or (not drawn and (run.status == "RUNNING" or self._figures >= _MOST_FIGURES)):
            return
        self._figures += 1
        with tempfile.TemporaryDirectory() as folder:
            row = self._ledger.cell(key)[1]
            mlflow_summary.write_figure(row, labels.title(row, self._varied), Path(folder))
            upload(self._client, run.id, Path(folder))
        self._writer.write([RunUpdate(run, run.status, {"raresim.figure": shown})])

    def _withdraw_summary(self) -> None:
        if self._summary.id and self._summary.tags["raresim.summary"] != _WITHDRAWN:
            self._write_summary(mlflow_summary.OUT_OF_DATE, mlflow_summary.write_placeholders)
            self._writer.write([RunUpdate(self._summary, "FINISHED", {"raresim.summary": _WITHDRAWN})])

    def _write_summary(self, note: str, write_artifacts: Callable[[Path], None]) -> None:
        tags = {"mlflow.runName": f"{self._name} · summary"[:250], "mlflow.note.content": note}
        tags |= {"State": "table and report", "raresim.summary": ""} | self._owner
        self._writer.write([RunUpdate(self._summary, "FINISHED", tags)])
        if self._artifacts is None:
            return
        with tempfile.TemporaryDirectory() as folder:
            write_artifacts(Path(folder))
            upload(self._client, self._summary.id, Path(folder))

    def _summary_hash(self, rows: list[dict[str, Any]]) -> str:
        return _hash([rows, self._name, self._owner, self._artifacts])

    def _adopt(self, runs: Sequence[StoredRun], cells: set[str]) -> None:
        """Keep the newest run of each cell of this ledger. Restoring an experiment brings back replaced runs too."""
        unwanted = []
        for run in sorted(runs, key=lambda run: run.start_time, reverse=True):
            key = run.tags.get("raresim.cell", "")
            if not key and not self._summary.id:
                self._summary = run
            elif key in cells and key not in self._runs and _same_start(run, self._ledger.cell(key)[2] or {}):
                self._runs[key] = run
            else:
                unwanted.append(run)
        self._writer.delete(unwanted)

    def _update(self, key: str, running: bool) -> RunUpdate | None:
        config, row, progress = self._ledger.cell(key)
        if key not in self._runs and row["status"] == "partial" and not progress:
            return None
        run, progress = self._runs.get(key, StoredRun()), progress or {}
        row = mlflow_content.unranked(row)
        row = with_warnings(row, [*self._remarks.get(key, ()), *warnings_of(row)])
        status = _RUN_STATUS.get(row["status"], "RUNNING" if running and not row.get("outdated") else "KILLED")
        metrics, params = mlflow_content.metrics(row), mlflow_content.params(row)
        is_pilot = labels.is_pilot(row)
        if not _can_become(run, metrics, params, is_pilot, final=status != "RUNNING"):
            run = StoredRun()
        title = mlflow_content.storable(labels.title(row, self._varied))[:250]
        owner = self._owner | {"raresim.cell": key, "raresim.started": _start(progress)}
        if is_pilot:
            owner["raresim.pilot"] = "true"
        shown = _hash([row, config["budget"], title, owner])
        if run.tags.get("raresim.row") == shown and metrics.items() <= run.metrics.items():
            return None if run.status == status else RunUpdate(run, status)
        tags = mlflow_content.tags(config, row, progress) | owner | {"mlflow.runName": title}
        tags |= {"raresim.samples": str(row["samples"]), "raresim.row": shown}
        if figure_kind(row):
            tags["raresim.figure"] = run.tags.get("raresim.figure", "")
        after = int(run.tags.get("raresim.samples", -1)) if "estimate" in run.metrics else -1
        points = [point for point in mlflow_content.history(row, progress, after) if point[0] in metrics]
        at_this_step = run.metrics if after == row["samples"] else {}
        now = int(1000 * time.time())
        points += [(name, x, now, row["samples"]) for name, x in metrics.items() if at_this_step.get(name) != x]
        if after <= 0 and progress and (setup := self._ledger.setup(key)):
            points += mlflow_content.learning_curves(setup[0], progress["started"])
        return RunUpdate(run, status, tags, {name: params[name] for name in params if name not in run.params}, points)


def _start(progress: Mapping[str, Any]) -> str:
    return str(progress.get("started", ""))


def _same_start(run: StoredRun, progress: Mapping[str, Any]) -> bool:
    """Whether `run` shows this computation of its cell, and not that of a ledger that has been deleted."""
    if "raresim.started" in run.tags:
        return run.tags["raresim.started"] == _start(progress)
    if not progress:
        return not run.metrics.get("samples")
    return run.start_time >= int(1000 * progress["started"])  # the first release wrote no such tag


def _can_become(
    run: StoredRun, metrics: Mapping[str, float], params: Mapping[str, str], is_pilot: bool, final: bool
) -> bool:
    """Whether adding to `run` can make it show these. A cell that is running lacks some metrics only until it ends."""
    for name, value in run.params.items():
        if (name in params or name.startswith(_SETTINGS)) and params.get(name) != value:
            return False
    shown = {name: value for name, value in run.metrics.items() if mlflow_content.comes_from_a_row(name)}
    if "raresim.pilot" in run.tags and not (is_pilot and shown.items() <= metrics.items()):
        return False  # a pilot's estimate is no point on the curve of what follows it
    if final and not shown.keys() <= metrics.keys():
        return False
    if shown.get("samples") == metrics["samples"]:
        return all(metrics.get(name, value) == value for name, value in shown.items())
    return shown.get("samples", 0) <= metrics["samples"]


def _hash(data: Any) -> str:
    return hashlib.sha256(json.dumps(data).encode()).hexdigest()[:16]
