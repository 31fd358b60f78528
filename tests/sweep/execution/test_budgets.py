"""Budgets are caps, in preparing too, and a cell that one has stopped loses nothing."""

import time
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import stats

import raresim_dist
from raresim_dist import black_box, estimate
from raresim_dist.estimators import Estimator, Plan, Sample, evaluate_all
from raresim_dist.jit import charge
from raresim_dist.models import Expectation, LimitState, Model
from tests.support import assert_agrees, bits

NORMALS = {"a": stats.norm(), "b": stats.norm()}


@pytest.fixture
def counted(tmp_path):
    """Makes a limit state whose calls take a while, and tells how many there have been."""
    log = tmp_path / "calls"
    log.touch()
    path = str(log)

    def make(level, waits=0.0, takes=0.0):
        @black_box(seconds=max(waits, takes, 1e-3))
        def score(a, b):
            with open(path, "a") as file:  # noqa: PTH123
                file.write(".")
            time.sleep(waits)
            charge(takes)
            return a + b

        return LimitState(NORMALS, score, level)

    return make, lambda: log.stat().st_size


def run(folder, *arguments, name="s", runner="inline", **budget):
    rows = raresim_dist.run(name, *arguments, runner=runner, tracking=False, results_dir=folder, **budget)
    return rows.astype(object).where(rows.notna(), None).to_dict("records")


@pytest.mark.parametrize("estimator", ["auto", "crude", "cross_entropy", "subset_simulation", "generalized_splitting"])
def test_work_caps_the_calls(counted, estimator):
    make, calls = counted
    result = estimate(make(6), estimator, relative_error=0.01, work=200)
    assert result.status == "exhausted" and "budget.work=200" in result.reason
    assert result.work <= 200 and calls() <= 210  # crude is timed on a few more


@pytest.mark.parametrize("estimator", ["auto", "crude", "cross_entropy", "subset_simulation"])
def test_seconds_cap_the_time(counted, estimator):
    make, calls = counted
    result = estimate(make(6, takes=0.05), estimator, relative_error=0.01, seconds=10)  # on the clock, not in fact
    assert result.status == "exhausted" and 10 <= result.cpu_seconds <= 12 and calls() <= 240


def test_work_caps_paths_of_random_length():
    result = estimate("mm1_wait", "siegmund", work=3e6)
    assert result.status == "done" and result.work == pytest.approx(3e6, rel=0.01)


@pytest.mark.parametrize("runner", ["inline", {"workers": 2}])
def test_a_cap_on_work_gives_the_same_bits_however_it_is_run(tmp_path, runner):
    options = {"name": "s", "runner": runner}
    for work in (1e6, 3e6) if runner == "inline" else ():
        run(tmp_path, "mm1_wait", "siegmund", work=work, **options)
    rows = run(tmp_path, "mm1_wait", "siegmund", work=2e8, **options)
    assert bits(rows) == bits([estimate("mm1_wait", "siegmund", work=2e8)])


def test_a_cell_stopped_while_preparing_goes_on_to_the_same_bits_and_pays_once(tmp_path, counted):
    make, calls = counted
    model, settings = make(3, waits=0.0012), {"pilot_samples": 200}
    estimator = raresim_dist.estimators.CrossEntropy(**settings)
    (stopped,) = run(tmp_path, model, estimator, relative_error=0.2, work=300)
    assert stopped["status"] == "exhausted" and stopped["estimate"] is None and "while preparing" in stopped["reason"]
    assert 0 < stopped["work"] <= 300 and 0 < calls() - stopped["work"] < 5  # one call tells how many values it returns
    (row,) = run(tmp_path, model, estimator, relative_error=0.2)
    assert calls() <= row["work"] + 20  # the first slow call of a stage is not recorded, and crude is timed
    assert bits([row]) == bits([estimate(model, estimator, relative_error=0.2)])


def test_auto_returns_its_best_pilot_when_the_budget_ends_in_the_race():
    whole = estimate("mm1_cycle", samples=1)
    result = estimate("mm1_cycle", work=0.9 * whole.work)
    assert result.status == "exhausted" and result.warning_codes[0] == "pilot_only" and result.speedup is None
    assert result.work <= whole.work
    assert abs(result.estimate - 0.00459997258136) < 4.5 * result.std_error  # closed form


class Nothing(Model):
    pass


@dataclass(frozen=True)
class Searching(Estimator):
    log: str

    def objective(self, point):
        with open(self.log, "a") as file:  # noqa: PTH123
            file.write(".")
        time.sleep(0.21)
        return point[0] ** 2

    def prepare(self, model, rng):
        return Plan({"best": evaluate_all("objective", self.objective, rng.random((8, 1))).min()}, work=8)

    def sample(self, model, plan, rng, n):
        return Sample(np.full(n, plan["best"]), n)


def test_the_steps_of_a_long_preparation_are_saved(tmp_path):
    estimator = Searching(str(tmp_path / "log"))
    (stopped,) = run(tmp_path, Nothing(), estimator, samples=10, seconds=0.5)
    assert stopped["status"] == "exhausted" and 0 < len((tmp_path / "log").read_text()) < 8
    (row,) = run(tmp_path, Nothing(), estimator, samples=10)
    assert row["status"] == "done" and len((tmp_path / "log").read_text()) == 8


def test_a_mean_of_zero_finishes_on_an_absolute_error():
    model = Expectation(NORMALS, "a * b")
    result = estimate(model, "crude", absolute_error=0.001)
    assert result.status == "done" and 0.0009 < result.std_error <= 0.001 and abs(result.estimate) < 0.0045
    assert "set budget.absolute_error" in estimate(model, "crude", relative_error=0.01, samples=1e5).reason


def test_an_absolute_error_on_a_probability():
    assert_agrees(estimate(LimitState(NORMALS, "a", 2), "crude", absolute_error=1e-3), stats.norm.sf(2))
    none = estimate(LimitState(NORMALS, "a", 9), "crude", absolute_error=1e-5)
    assert none.status == "done" and none.estimate == 0 and none.ci_high < 2e-5
