"""Every way to lose a task ends, and costs only the cell that caused it."""

import sqlite3
from types import SimpleNamespace

import pytest

from raresim_dist.sweep.execution.executor import InlineExecutor
from raresim_dist.sweep.execution.retries import Death, TaskQueue
from raresim_dist.sweep.execution.scheduler import Scheduler
from raresim_dist.sweep.execution.worker import run_task
from raresim_dist.sweep.storage.enrol import enrol
from raresim_dist.sweep.storage.ledger import Ledger
from raresim_dist.sweep.study.grid import cells_of
from raresim_dist.sweep.study.settings import Settings
from raresim_dist.sweep.study.study import Study
from tests.support import bits

QUEUES = ["model=mm1_wait", "estimator=siegmund", "model.level=5,6,7,8,9", "budget.samples=3000"]
UNOBSERVED = SimpleNamespace(saved=lambda *_: None, failed=lambda *_: None)


class OneNode:
    """Four workers. While `fatal` holds of the cells that are running, every task on the node dies."""

    workers = 4

    def __init__(self, death, fatal):
        self.queue, self.death, self.fatal, self.deaths = TaskQueue(None), death, fatal, 0
        self.submit = self.queue.add

    def share(self, content):
        return lambda: content

    def collect(self, timeout):
        running = []
        while attempt := self.queue.next(running):
            running.append(attempt)
        if not self.fatal({item.cell for attempt in running for item in attempt.task.items}):
            return [(attempt.task, run_task(attempt.task)) for attempt in running]
        self.deaths += 1
        assert self.deaths < 100
        return [returned for attempt in running for returned in self.queue.lost(attempt, self.death)]


def swept(folder, words, executor, largest_record=None):
    with Ledger.writing(folder) as ledger:
        if largest_record:
            ledger._db.setlimit(sqlite3.SQLITE_LIMIT_LENGTH, largest_record)
        cells = enrol(cells_of(Study.load(None, [], words)), Settings(folder.name, folder.parent), ledger)
        Scheduler(cells, ledger, executor, UNOBSERVED).run(lambda: False)
        return ledger.rows()


@pytest.fixture(scope="module")
def calm(tmp_path_factory):
    return swept(tmp_path_factory.mktemp("calm"), QUEUES, OneNode(None, lambda cells: False))


@pytest.mark.parametrize(("death", "reason"), [(Death.MEMORY, "out of memory 3"), (Death.NODE, "went away 8")])
def test_a_cell_that_takes_its_neighbours_down_fails_alone(tmp_path, calm, death, reason):
    rows = swept(tmp_path, QUEUES, OneNode(death, lambda cells: calm[2]["cell"] in cells))
    guilty = rows.pop(2)
    assert guilty["status"] == "failed" and reason in guilty["reason"]
    assert bits(rows) == bits(calm[:2] + calm[3:])


def test_cells_that_fit_in_memory_only_one_at_a_time_all_finish(tmp_path, calm):
    executor = OneNode(Death.MEMORY, lambda cells: len(cells) > 1)
    assert bits(swept(tmp_path, QUEUES, executor)) == bits(calm) and executor.deaths


def test_a_plan_beyond_the_limit_of_sqlite_fails_its_own_cell(tmp_path):
    words = ["model=mm1_wait", "estimator=siegmund", "estimator._target_=tests.faults.Bulky", "model.level=6,7,8"]
    executor = InlineExecutor()
    rows = swept(tmp_path, [*words, "budget.samples=100"], executor, largest_record=100_000)
    executor.close()
    assert [row["status"] for row in rows] == ["exhausted", "failed", "exhausted"]
    assert "the ledger holds at most 99,900" in rows[1]["reason"]
