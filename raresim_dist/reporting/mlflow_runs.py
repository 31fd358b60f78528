"""Making an MLflow experiment mirror a ledger: one run for each cell, and one that sums up the sweep.

Nothing is remembered between calls of the program. Each run is tagged with its cell and with a hash of the row that
it shows, so the mirror can be checked and repaired from any state, a half-written run included.
"""

import hashlib
import json
import tempfile
import time
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mlflow.exceptions import MlflowException

from raresim_dist.reporting import labels, mlflow_content, mlflow_summary, mlflow_view
from raresim_dist.reporting.mlflow_store import sqlite_file
from raresim_dist.reporting.mlflow_writers import Run, Update, artifact_location, writer_for
from raresim_dist.reporting.review import remarks, reviewed
from raresim_dist.sweep.ledger import Ledger

_RUN_STATUS = {"done": "FINISHED", "exhausted": "FINISHED", "skipped": "FINISHED", "failed": "FAILED"}
_REVIEW_SHARE = 0.02  # of the time while a sweep runs, since a review reads every row


class Mirror:
    def __init__(self, client: Any, ledger: Ledger, name: str) -> None:
        self._client, self._ledger, self._name = client, ledger, name
        experiment, rows = self._open_experiment(name), ledger.rows()
        self.experiment = experiment.experiment_id
        self._varied, self._remarks, self._next_review = labels.varied_keys(rows), remarks(rows), 0.0
        longest = max((len(labels.title(row, self._varied)) for row in rows[:1000]), default=0)
        for key, value in mlflow_view.experiment_tags(longest).items() - experiment.tags.items():
            client.set_experiment_tag(self.experiment, key, value)
        self._writer = writer_for(client, experiment)
        self.batch_size = self._writer.batch_size
        runs = list(self._writer.runs())
        self._runs = {run.tags["raresim.cell"]: run for run in runs if "raresim.cell" in run.tags}
        self._summary = next((run for run in runs if "raresim.summary" in run.tags), Run())
        for run in runs:  # restoring an experiment also brings back runs that were deleted and then replaced
            ours = run.tags.keys() & {"raresim.cell", "raresim.summary"}
            if ours and run is not self._runs.get(run.tags.get("raresim.cell", ""), self._summary):
                client.delete_run(run.id)

    def show(self, key: str, running: bool) -> None:
        self.show_all([key], running)

    def show_all(self, keys: Sequence[str], running: bool) -> None:
        """Bring the runs of some cells up to date. A cell that has not begun has none."""
        self._writer.write([update for key in dict.fromkeys(keys) if (update := self._update(key, running))])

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
        shown = _hash(rows)
        if run.tags.get("raresim.summary") == shown:
            return
        tags = {"mlflow.runName": f"{self._name} · summary"[:250], "mlflow.note.content": mlflow_summary.note(rows)}
        self._writer.write([Update(run, "FINISHED", tags | {"State": "table and report", "raresim.summary": ""})])
        with tempfile.TemporaryDirectory() as folder:
            mlflow_summary.write_artifacts(self._ledger, rows, Path(folder))
            self._client.log_artifacts(run.id, folder)
        self._writer.write([Update(run, "FINISHED", {"raresim.summary": shown})])

    def _update(self, key: str, running: bool) -> Update | None:
        config, row, progress = self._ledger.cell(key)
        if key not in self._runs and row["status"] == "partial" and not progress:
            return None
        run, progress = self._runs.setdefault(key, Run()), progress or {}
        row["warnings"] = self._remarks.get(key, []) + row["warnings"]
        status = _RUN_STATUS.get(row["status"], "RUNNING" if running and not row.get("outdated") else "KILLED")
        title = labels.title(row, self._varied)[:250]
        shown = _hash([row, config["budget"], title])
        if run.tags.get("raresim.row") == shown:
            return None if run.status == status else Update(run, status)
        tags = mlflow_content.tags(config, row, progress) | {"mlflow.runName": title, "raresim.cell": key}
        tags |= {"raresim.samples": str(row["samples"]), "raresim.row": shown}
        params = {name: value for name, value in mlflow_content.params(row).items() if name not in run.params}
        after = int(run.tags.get("raresim.samples", -1))
        points = [*mlflow_content.history(row, progress, after), *mlflow_content.metrics(row)]
        if after <= 0 and progress and (setup := self._ledger.setup(key)):
            points += mlflow_content.learning_curves(setup[0], progress["started"])
        return Update(run, status, tags, params, points)

    def _open_experiment(self, name: str) -> Any:
        found = self._client.get_experiment_by_name(name)
        if found is None:
            file = sqlite_file(self._client.tracking_uri)
            try:
                self._client.create_experiment(name, file and artifact_location(file, name))
            except MlflowException:  # another sweep may just have made it
                if self._client.get_experiment_by_name(name) is None:
                    raise
            found = self._client.get_experiment_by_name(name)
        if found.lifecycle_stage == "deleted":  # its name cannot be used again
            self._client.restore_experiment(found.experiment_id)
        return found


def _hash(data: Any) -> str:
    return hashlib.sha256(json.dumps(data).encode()).hexdigest()[:16]
