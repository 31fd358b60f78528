"""Making an MLflow experiment mirror a ledger: one run for each cell.

Nothing is remembered between calls of the program. Each run is tagged with its cell and with a hash of the row that
it shows, so the mirror can be checked and repaired from any state, a half-written run included.
"""

import hashlib
import json
import math
import re
import time
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any

from mlflow.entities import Metric, Param, RunTag
from mlflow.exceptions import MlflowException

from raresim_dist import __version__
from raresim_dist.reporting import labels
from raresim_dist.reporting.mlflow_store import sqlite_file
from raresim_dist.sweep.assign import flattened
from raresim_dist.sweep.ledger import Ledger

_METRICS = ("estimate", "std_error", "ci_low", "ci_high", "relative_error", "samples", "work", "cpu_seconds", "wnv",
            "wnrv", "speedup", "step_speedup", "exact")  # fmt: skip
_LOGARITHMS = ("estimate", "std_error", "wnrv", "speedup")  # MLflow's charts label tiny values as 0
_RUN_STATUS = {"done": "FINISHED", "exhausted": "FINISHED", "skipped": "FINISHED", "failed": "FAILED"}


@dataclass
class _Run:
    id: str
    status: str = "RUNNING"
    shown: str = ""  # the hash of the row
    samples: int = -1  # how far its history goes
    params: set[str] = field(default_factory=set)


class Mirror:
    def __init__(self, client: Any, ledger: Ledger, name: str) -> None:
        self._client, self._ledger = client, ledger
        self.experiment = self._open_experiment(name)
        self._varied = labels.varied_keys(ledger.rows())
        self._runs: dict[str, _Run] = {}
        token = None
        while token := self._load_runs(token):
            pass

    def show(self, key: str, running: bool) -> None:
        """Bring one cell's run up to date. A cell that has not begun has none."""
        config, row, progress = self._ledger.cell(key)
        run, status = self._runs.get(key), _RUN_STATUS.get(row["status"], "RUNNING" if running else "KILLED")
        if run is None and row["status"] == "partial" and not progress:
            return
        title = labels.title(row, self._varied)
        shown = hashlib.sha256(json.dumps([row, config["budget"], title]).encode()).hexdigest()[:16]
        if run is None:
            created = self._client.create_run(self.experiment, run_name=title, tags={"raresim.cell": key})
            run = self._runs[key] = _Run(created.info.run_id)
        if run.shown != shown:
            params = [Param(*pair) for pair in _params(row).items() if pair[0] not in run.params]  # they cannot change
            tags = _tags(config, row, progress or {}) | {"mlflow.runName": title}
            tags |= {"raresim.samples": str(row["samples"]), "raresim.row": shown}
            metrics = [*self._history(row, progress or {}, run.samples), *_metrics(row)]
            if len(metrics) > 800 or len(params) > 90:  # the client would split the batch, and the tags must come last
                self._client.log_batch(run.id, metrics, params)
                metrics, params = [], []
            self._client.log_batch(run.id, metrics, params, [RunTag(*pair) for pair in tags.items()])
            run.shown, run.samples, run.params = shown, row["samples"], set(_params(row))
        if run.status != status:
            if status == "RUNNING":
                self._client.update_run(run.id, status)
            else:
                self._client.set_terminated(run.id, status)
            run.status = status

    def marked_running(self) -> list[str]:
        known = {key for _, key in self._ledger.changed_since(0)}
        return [key for key, run in self._runs.items() if run.status == "RUNNING" and key in known]

    def _open_experiment(self, name: str) -> str:
        found = self._client.get_experiment_by_name(name)
        if found is None:
            file = sqlite_file(self._client.tracking_uri)
            location = file and (file.resolve().parent / "mlartifacts" / name).as_uri()
            try:
                return self._client.create_experiment(name, location)
            except MlflowException:  # another sweep may just have made it
                if (found := self._client.get_experiment_by_name(name)) is None:
                    raise
        if found.lifecycle_stage == "deleted":  # its name cannot be used again
            self._client.restore_experiment(found.experiment_id)
        return found.experiment_id

    def _load_runs(self, token: str | None) -> str | None:
        page = self._client.search_runs([self.experiment], max_results=1000, page_token=token)
        for run in page:
            if key := run.data.tags.get("raresim.cell"):
                shown, samples = run.data.tags.get("raresim.row", ""), int(run.data.tags.get("raresim.samples", -1))
                self._runs[key] = _Run(run.info.run_id, run.info.status, shown, samples, set(run.data.params))
        return page.token

    def _history(self, row: Mapping[str, Any], progress: Mapping[str, Any], after: int) -> Iterator[Metric]:
        """Points have fixed timestamps, so MLflow drops any that is sent twice."""
        for samples, seconds, estimate, error in progress.get("history", ()):
            if after < samples < row["samples"] and row["status"] != "failed":
                relative = error / abs(estimate) if estimate and error is not None else None
                point = {"estimate": estimate, "std_error": error, "relative_error": relative, "cpu_seconds": seconds}
                point["wnrv"] = None if relative is None else relative**2 * seconds
                yield from _points(point, int(1000 * (progress["started"] + seconds)), samples)
        if after <= 0 and (stored := self._ledger.setup(row["cell"])):
            for name, curve in json.loads(stored[0])["plan"]["curves"].items():
                for step, value in curve:
                    yield from _points({name: value}, int(1000 * progress["started"]), int(step))


def _metrics(row: Mapping[str, Any]) -> Iterator[Metric]:
    numbers = {name: row[name] for name in _METRICS} | flattened(row["extra"], "extra")
    return _points(numbers, int(1000 * time.time()), row["samples"])


def _points(numbers: Mapping[str, Any], timestamp: int, step: int) -> Iterator[Metric]:
    for name, value in numbers.items():
        if isinstance(value, int | float) and math.isfinite(value):
            yield Metric(_key(name), float(value), timestamp, step)
            if name in _LOGARITHMS and value > 0:
                yield Metric(f"log10_{name}", math.log10(value), timestamp, step)


def _params(row: Mapping[str, Any]) -> dict[str, str]:
    params = {name: row[name] for name in ("model", "estimator", "replicate")} | row["params"]
    return {
        _key(name): (value if isinstance(value, str) else json.dumps(value))[:6000] for name, value in params.items()
    }


def _tags(config: Mapping[str, Any], row: Mapping[str, Any], progress: Mapping[str, Any]) -> dict[str, str]:
    tags = {
        "status": row["status"],
        "reason": row["reason"] or "",
        "warnings": "\n".join(row["warnings"]),
        "stream": row["stream"],
        "seed": config["seed"],
        "version": ", ".join(progress.get("versions") or [__version__]),
        "host": ", ".join(row["hosts"]),
        "cpu": ", ".join(row["cpus"]),
        "confidence": row["confidence"],
        "extra": json.dumps(row["extra"]),
    }
    return {name: str(value)[:5000] for name, value in (tags | flattened(config["budget"], "budget")).items()}


def _key(name: str) -> str:
    """MLflow allows few characters in a key, and none that reads as a path."""
    return re.sub(r"[^\w\-. ]", "_", name)[:250]
