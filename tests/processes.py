"""Starting a sweep in the background, watching it, and reading MLflow afterwards."""

import contextlib
import os
import sqlite3
import subprocess
import time
import uuid

import psutil

from raresim_dist.reporting.mlflow_store import QUIET
from raresim_dist.sweep.ledger import FILE, Ledger
from tests.support import COMMAND, environment


def wait_for(condition, seconds=240):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.05)
    return found


class Background:
    """`raresim` in a process group of its own. Whatever it starts carries a mark, and is ended on leaving."""

    def __init__(self, *words, cwd, prefix=(), **changes):
        self._mark, self._log = uuid.uuid4().hex, cwd / f"{uuid.uuid4().hex}.log"
        with self._log.open("w") as log:
            changes = environment(RARESIM_TEST_MARK=self._mark, **changes)
            command = [*prefix, *COMMAND, *map(str, words)]
            self.process = subprocess.Popen(
                command, cwd=cwd, env=changes, stdout=log, stderr=log, start_new_session=True
            )

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self.survivors():
            with contextlib.suppress(psutil.Error):
                process.kill()
        self.process.wait()

    @property
    def output(self):
        return self._log.read_text()

    def wait_for(self, condition):
        def happened():
            assert self.process.poll() is None, self.output
            return condition()

        return wait_for(happened)

    def survivors(self):
        found = psutil.process_iter(["environ", "status"])
        marked = (p for p in found if (p.info["environ"] or {}).get("RARESIM_TEST_MARK") == self._mark)
        return [process for process in marked if process.info["status"] != psutil.STATUS_ZOMBIE]


def stored_rows(folder):
    if not (folder / FILE).exists():
        return []
    with Ledger.reading(folder) as ledger:
        return ledger.rows()


def stored_samples(folder):
    return sum(row["samples"] for row in stored_rows(folder))


def mlflow_client(results_dir):
    os.environ.update(QUIET)
    from mlflow import MlflowClient

    return MlflowClient(f"sqlite:///{results_dir / 'mlflow.db'}")


def run_statuses(results_dir):
    """Of every run in the store, read without importing MLflow."""
    if not (results_dir / "mlflow.db").exists():
        return []
    with contextlib.closing(sqlite3.connect(results_dir / "mlflow.db", timeout=60)) as db:
        return [status for (status,) in db.execute("SELECT status FROM runs WHERE lifecycle_stage = 'active'")]
