"""Starting a sweep in the background, watching it, and reading MLflow afterwards."""

import contextlib
import os
import signal
import sqlite3
import subprocess
import time
import uuid

import psutil

from raresim_dist.reporting.mlflow.store import QUIET
from raresim_dist.sweep.storage.ledger import FILE, Ledger
from tests.support import COMMAND, environment


def wait_for(condition, seconds=400, explain=str):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline, f"it never happened\n{explain()}"
        time.sleep(0.05)
    return found


class Background:
    """`raresim`, or another program, in a process group of its own. All that it starts is ended on leaving."""

    def __init__(self, *words, cwd, command=COMMAND, **changes):
        self._mark, self._log = uuid.uuid4().hex, cwd / f"{uuid.uuid4().hex}.log"
        with self._log.open("w") as log:
            changes = environment(RARESIM_TEST_MARK=self._mark, **changes)
            streams = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log}
            command = [*map(str, (*command, *words))]
            self.process = subprocess.Popen(command, cwd=cwd, env=changes, start_new_session=True, **streams)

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
            ended, found = self.process.poll() is not None, condition()
            assert found or not ended, self.output
            return found

        return wait_for(happened, explain=lambda: self.output)

    def ended(self, status=0):
        """Wait for the end, check the exit status, and return the output."""
        self.wait_for(lambda: self.process.poll() is not None)
        assert self.process.returncode == status, self.output
        return self.output

    def kill(self):
        """SIGKILL to the whole group."""
        assert self.process.poll() is None, self.output
        os.killpg(self.process.pid, signal.SIGKILL)
        self.process.wait()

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


def in_store(results_dir, query):
    """Ask MLflow's store, without importing MLflow."""
    if not (results_dir / "mlflow.db").exists():
        return []
    with contextlib.closing(sqlite3.connect(results_dir / "mlflow.db", timeout=60)) as db:
        return db.execute(query).fetchall()


def run_statuses(results_dir):
    """Of every run in the store that shows a cell."""
    cells = "runs JOIN tags USING (run_uuid) WHERE key = 'raresim.cell' AND lifecycle_stage = 'active'"
    return [status for (status,) in in_store(results_dir, f"SELECT status FROM {cells}")]
