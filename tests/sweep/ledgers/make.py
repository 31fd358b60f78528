"""Keep ledgers of today's format, which every later release must open, export and resume.

    python -m tests.sweep.ledgers.make

Run it once for each new format. The files of a format that has been released are never made again.
"""

import json
import sqlite3
import sys
import tempfile
from contextlib import closing
from pathlib import Path

from raresim_dist.reporting.terminal.progress import Progress
from raresim_dist.reporting.terminal.table import terminal
from raresim_dist.sweep.execution.scheduler import Scheduler
from raresim_dist.sweep.execution.tasks import Task
from raresim_dist.sweep.execution.worker import machine, run_task
from raresim_dist.sweep.storage.enrol import enrol
from raresim_dist.sweep.storage.ledger import FILE, FORMAT, Ledger
from raresim_dist.sweep.study.grid import cells_of
from raresim_dist.sweep.study.settings import Runner, Settings, Tracking
from raresim_dist.sweep.study.study import Study

FINISHED = ["model=mm1_wait", "estimator=crude,siegmund,filtered", "budget.samples=1e5"]  # exhausted, done, skipped
BEGUN = ["model=mm1_wait", "estimator=siegmund", "model.level=20", "budget.relative_error=0.001"]
UNTOUCHED = ["model=gaussian_walk", "estimator=siegmund"]
PLANNED = ["experiment=trust", "replicates=1", "budget.samples=2"]  # every estimator, stopped after its plan is made
SHARP = ["model=linear", "estimator=cross_entropy", "budget.samples=2", "budget.relative_error=0.05"]

# For each file, its sweeps, and the tasks after which each is stopped.
KEPT = {"": [(FINISHED, 10**9), (BEGUN, 8), (UNTOUCHED, 0)], "-plans": [(PLANNED, 10**9), (SHARP, 10**9)]}


class Newest:
    """Runs one chunk of the task sent last. After `most` tasks it stops, which leaves chunks beyond a gap."""

    workers = 2

    def __init__(self, most):
        self.left, self._tasks = most, []

    def share(self, content):
        return lambda: content

    def submit(self, task):
        self._tasks.append(task)

    def collect(self, timeout):
        if not self.left:
            return []
        self.left, task = self.left - 1, self._tasks.pop()
        return [(task, run_task(Task(task.items, 0)))]


def dump(folder, sweeps):
    settings = Settings(folder.name, folder.parent, Runner("inline"), Tracking(enabled=False))
    with Ledger.writing(folder) as ledger, Progress(terminal(stderr=True), settings) as progress:
        for words, tasks in sweeps:
            executor = Newest(tasks)
            cells = enrol(cells_of(Study.load(None, [], words)), settings, ledger, progress.say)
            Scheduler(cells, ledger, executor, progress).run(lambda: not executor.left)  # noqa: B023
    with closing(sqlite3.connect(folder / FILE)) as db:
        assert db.execute("SELECT count(*) FROM chunks").fetchone()[0]
        marks = {name: db.execute(f"PRAGMA {name}").fetchone()[0] for name in ("application_id", "user_version")}
        text = "\n".join([*(f"PRAGMA {name} = {value};" for name, value in marks.items()), *db.iterdump(), ""])
    host, cpu = machine()
    return text.replace(json.dumps(host), '"old-host"').replace(json.dumps(cpu), '"old CPU"')


if __name__ == "__main__":
    for suffix, sweeps in KEPT.items():
        file = Path(__file__).with_name(f"format-{FORMAT}{suffix}.sql")
        if file.exists():
            sys.exit(f"{file} exists")
        with tempfile.TemporaryDirectory() as scratch:
            file.write_text(dump(Path(scratch, "old"), sweeps))
