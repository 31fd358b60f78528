"""Slow functions: their calls spread over the workers and survive a stop, and no bit changes."""

import time
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import stats

from raresim_dist import black_box
from raresim_dist.estimators import Crude, Estimator, Plan, Sample
from raresim_dist.models import LimitState, Simulation
from raresim_dist.statistics.stopping import Budget
from raresim_dist.sweep.execution.in_process import run_here
from raresim_dist.sweep.execution.scheduler import Scheduler
from raresim_dist.sweep.storage.enrol import enrol
from raresim_dist.sweep.storage.ledger import Ledger
from raresim_dist.sweep.study.cell import Cell, Component
from raresim_dist.sweep.study.settings import Settings
from raresim_dist.usercode import journal
from tests.support import bits
from tests.sweep.execution.test_scheduler import Silent, Unruly

CALLS = []


@pytest.fixture(autouse=True)
def short_patience(monkeypatch):
    """Milliseconds stand for seconds."""
    for name, seconds in {"_SURELY_SLOW": 0.002, "_WORTH_SPREADING": -1e9, "_CHECKPOINT": 0}.items():
        monkeypatch.setattr(journal, name, seconds)
    CALLS.clear()


@black_box()
def slow(x):
    time.sleep(0.003)
    CALLS.append(float(x))
    return x


@dataclass(frozen=True)
class Centred(Estimator):
    """Its pilot has two batches, and the second depends on the first."""

    def prepare(self, model, rng):
        centre = model.scores(rng.standard_normal((60, 1))).mean()
        centre = model.scores(centre + rng.standard_normal((60, 1))).mean()
        return Plan({"centre": centre}, work=120, seconds_per_work=1e-4, work_per_sample=1)

    def sample(self, model, plan, rng, n):
        return Sample(model.scores(rng.standard_normal((n, 1))) - plan["centre"], n)


def cell_of(model, estimator):
    return Cell(Component("model", "m", given=model), Component("estimator", "e", given=estimator), Budget(samples=100))


def sweep(folder, cell, executor, stop=lambda: False):
    with Ledger.writing(folder / "a") as ledger:
        Scheduler(enrol([cell], Settings("a", folder), ledger), ledger, executor, Silent()).run(stop)
        return ledger.rows(), ledger.evaluations(cell.key)


class Hasty(Unruly):
    """Every task is out of time at once."""

    def submit(self, task):
        super().submit(type(task)(task.items, 0))


def test_a_pilot_spreads_and_checkpoints_and_no_call_is_made_twice(tmp_path):
    cell = cell_of(LimitState({"x": stats.norm()}, slow, 1), Centred())
    first, second = Hasty(4, seed=1), Hasty(4, seed=2)
    (row,), saved = sweep(tmp_path, cell, first, stop=lambda: len(CALLS) >= 40)
    assert row["status"] == "partial" and len(saved) == len(CALLS) < 120
    rows, saved = sweep(tmp_path, cell, second)
    assert len(set(CALLS)) == len(CALLS) and not saved
    errands = [item.evaluations for task in first.sent + second.sent for item in task.items if item.evaluations]
    assert {-1, 0} <= {evaluations.stage for evaluations in errands}
    assert rows[0]["cpu_seconds"] >= 220 * 0.003  # waiting for it is work
    assert bits(rows) == bits([run_here(cell)])


def test_a_slow_function_of_rng_is_taken_up_in_the_middle_of_a_chunk(tmp_path):
    cell = cell_of(Simulation(black_box()(lambda rng: slow(np.sum(rng.random(rng.integers(1, 300)))))), Crude())
    rows, _ = sweep(tmp_path, cell, executor := Hasty(3, seed=3))
    assert any(item.known for task in executor.sent for item in task.items)
    assert len(set(CALLS)) == len(CALLS) == 101
    assert bits(rows) == bits([run_here(cell)])
