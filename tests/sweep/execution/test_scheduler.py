"""The real scheduler and ledger, with real chunks that come back in the worst of orders."""

import random
import tracemalloc

import pytest

from raresim_dist import estimate
from raresim_dist.sweep.execution.executor import Lost
from raresim_dist.sweep.execution.scheduler import Scheduler
from raresim_dist.sweep.execution.worker import Task, run_task
from raresim_dist.sweep.storage.enrol import enrol
from raresim_dist.sweep.storage.ledger import Ledger
from raresim_dist.sweep.study.grid import cells_of
from raresim_dist.sweep.study.settings import Settings
from raresim_dist.sweep.study.study import Study
from tests.support import bits


class Unruly:
    """Runs tasks in random order, loses some, and cuts some short."""

    def __init__(self, workers, seed, losses=0.0):
        self.workers, self.random, self.losses = workers, random.Random(seed), losses
        self.queue, self.sent, self.most_in_flight = [], [], 0

    def share(self, content):
        return lambda: content

    def submit(self, task):
        self.queue.append(task)
        self.sent.append(task)
        self.most_in_flight = max(self.most_in_flight, len(self.queue))

    def collect(self, timeout):
        task = self.queue.pop(self.random.randrange(len(self.queue)))
        if self.random.random() < self.losses:
            return [(task, Lost("the node went away", blameless=True))]
        return [(task, run_task(Task(task.items, 0 if self.losses and self.random.random() < 0.7 else task.seconds)))]


class Silent:
    def saved(self, rows, state):
        pass

    def failed(self, cell, failure):
        raise AssertionError(failure)


def sweep(folder, words, executor, stop_after=None):
    cells = cells_of(Study.load(None, [], words))
    with Ledger.writing(folder) as ledger:
        unfinished = enrol(cells, Settings(folder.name, folder.parent), ledger)
        Scheduler(unfinished, ledger, executor, Silent()).run(lambda: len(executor.sent) >= (stop_after or 10**9))
        return ledger.rows()


@pytest.mark.parametrize("seed", range(4))
def test_order_losses_and_interruptions_change_no_bit(tmp_path, seed):
    words = ["model=mm1_wait", "estimator=crude,siegmund", "model.level=1,13", "budget.relative_error=0.003"]
    words.append("budget.samples=1500001")
    expected = [estimate("mm1_wait", name, relative_error=0.003, samples=1500001) for name in ("crude", "siegmund")]
    for stop_after in (7, 9, None):
        rows = sweep(tmp_path, words, Unruly(1 + 3 * seed, seed, losses=0.2), stop_after)
    assert bits(rows[2:]) == bits(expected)
    assert bits(rows) == bits(sweep(tmp_path / "calm", words, Unruly(1, 0)))


def test_one_big_cell_fills_every_slot_and_no_more(tmp_path):
    executor = Unruly(4, 0)
    words = ["model=mm1_wait", "estimator=siegmund", "budget.relative_error=null", "budget.samples=1e12"]
    sweep(tmp_path, words, executor, stop_after=10)
    assert executor.most_in_flight == 8


def test_small_cells_share_tasks(tmp_path):
    executor = Unruly(2, 0)
    rows = sweep(tmp_path, ["model=mm1_wait", "estimator=siegmund", "replicates=200", "budget.samples=100"], executor)
    assert len({row["estimate"] for row in rows}) == 200
    assert len(executor.sent) < 100


@pytest.mark.parametrize(("seconds_to_save", "pause"), [(0.01, 1), (0.25, 2.5), (3, 4)])
def test_slow_saves_are_spaced_out_but_never_by_more_than_four_seconds(tmp_path, seconds_to_save, pause):
    class Clocked(Unruly, Silent):
        now, saves = 0.0, ()

        def collect(self, timeout):
            self.now += 0.25
            return [(task := self.queue.pop(), run_task(Task(task.items, 0)))]

        def saved(self, rows, state):
            self.saves += (self.now,)
            self.now += seconds_to_save

    executor, words = Clocked(1, 0), ["model=mm1_wait", "estimator=siegmund", "budget.relative_error=1e-6"]
    with Ledger.writing(tmp_path) as ledger:
        cells = enrol(cells_of(Study.load(None, [], words)), Settings(tmp_path.name, tmp_path.parent), ledger)
        Scheduler(cells, ledger, executor, executor, lambda: executor.now).run(lambda: len(executor.saves) > 1)
    assert executor.saves[1] - executor.saves[0] - seconds_to_save == pytest.approx(pause, abs=0.26)


def test_a_worker_fetches_a_model_once_however_many_tasks_need_it(tmp_path):
    fetched, executor = [], Unruly(4, 0, losses=0.1)
    executor.share = lambda content: lambda: fetched.append(type(content).__name__) or content
    words = ["model=mm1_wait", "model.level=13.25", "estimator=crude,siegmund", "budget.relative_error=null"]
    sweep(tmp_path, [*words, "budget.samples=2e6"], executor)
    assert len(executor.sent) > 10 and fetched.count("Queue") == 1


def test_memory_does_not_grow_with_the_sample_count():
    def peak(samples):
        tracemalloc.start()
        estimate("mm1_cycle", "crude", samples=samples)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    peak(1e3)  # compiles
    assert peak(3e7) < 1.5 * peak(1e6)
