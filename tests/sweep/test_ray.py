"""Sweeps on a real embedded Ray, in processes of their own."""

import os
import random
import signal
import time

import pytest

from tests import faults
from tests.processes import Background, run_statuses, stored_rows, stored_samples, wait_for
from tests.support import QUICK, bits, exported, raresim

LONG = ["model=mm1_wait", "estimator=siegmund", "model.level=5,13", "budget.relative_error=null", "name=a"]


def test_any_runner_worker_count_and_grid_order_give_the_same_bits(tmp_path):
    base = [
        "model=mm1_wait,mm1_cycle",
        "budget.relative_error=0.001",
        "budget.samples=12000001",
        "tracking.enabled=false",
    ]
    grid = ["estimator=crude,siegmund", "model.level=3,13"]
    raresim("run", *base, *grid, "name=inline", "runner=inline", cwd=tmp_path)
    raresim("run", *base, *grid, "name=one", "runner.workers=1", cwd=tmp_path)
    raresim(
        "run", "model.level=20,13,3", "estimator=siegmund,crude", *base, "name=two", "runner.workers=2", cwd=tmp_path
    )
    inline, one, two = (bits(exported(name, tmp_path)) for name in ("inline", "one", "two"))
    assert {status for status, *_ in inline.values()} == {"done", "exhausted"}
    assert one == inline
    assert {key: two[key] for key in inline} == inline


def test_after_sigkill_at_any_moment_resume_gives_the_undisturbed_bits(tmp_path):
    folder, moments, words = tmp_path / "results/a", random.Random(0), ["run", *LONG, "budget.samples=6e7"]
    raresim(*words, *QUICK, "results_dir=calm", cwd=tmp_path)
    for attempt in range(3):
        before = stored_samples(folder)
        with Background(*words, cwd=tmp_path) as sweep:
            # The first kill falls in the start-up, while MLflow's store is being made; the others in the work.
            sweep.wait_for(lambda: stored_samples(folder) > before if attempt else stored_rows(folder))  # noqa: B023
            time.sleep(moments.uniform(0, 0.5 if attempt else 4))
            os.killpg(sweep.process.pid, signal.SIGKILL)
        words = ["resume", "a"]
    assert "partial" in {row["status"] for row in stored_rows(folder)}
    raresim("resume", "a", cwd=tmp_path)
    assert bits(stored_rows(folder)) == bits(stored_rows(tmp_path / "calm/a"))
    assert run_statuses(tmp_path / "results") == ["FINISHED"] * 2


@pytest.mark.parametrize(
    ("number", "send"), [(signal.SIGINT, os.killpg), (signal.SIGTERM, os.kill), (signal.SIGTERM, os.killpg)]
)
def test_a_signal_saves_tidies_up_and_says_how_to_go_on(tmp_path, number, send):
    results = tmp_path / "my results"
    with Background("run", *LONG, "budget.samples=1e13", "results_dir=my results", cwd=tmp_path) as sweep:
        sweep.wait_for(lambda: stored_samples(results / "a") and "RUNNING" in run_statuses(results))
        assert "running" in raresim("status", "--results-dir", results, cwd=tmp_path).stdout
        before = stored_samples(results / "a")
        send(sweep.process.pid, number)
        assert sweep.process.wait(120) == 128 + number, sweep.output
        assert not sweep.survivors()
    assert "raresim resume a --results-dir 'my results'" in sweep.output
    assert "Traceback" not in sweep.output
    assert stored_samples(results / "a") >= before
    assert set(run_statuses(results)) == {"KILLED"}


def test_a_driver_killed_alone_leaves_no_run_marked_running(tmp_path):
    with Background("run", *LONG, "budget.samples=1e13", "runner=inline", cwd=tmp_path) as sweep:
        sweep.wait_for(lambda: "RUNNING" in run_statuses(tmp_path / "results"))
        sweep.process.kill()
        wait_for(lambda: not sweep.survivors())
    assert set(run_statuses(tmp_path / "results")) == {"KILLED"}


def test_a_worker_that_dies_once_is_retried_and_one_that_always_dies_fails_its_own_cell(tmp_path):
    words = ["--config-dir", faults.config_dir(tmp_path), "model=mm1_wait", "estimator=faulty", "estimator.fault=kill"]
    grid = ["model.level=6,7,8", f"estimator.once=null,{tmp_path / 'died'}", "tracking.enabled=false", "name=a"]
    raresim("run", *words, *grid, cwd=tmp_path, status=1)
    rows = exported("a", tmp_path)
    assert [row["status"] for row in rows] == ["done", "done", "failed", "done", "done", "done"]
    assert "died" in rows[2]["reason"]
    assert (tmp_path / "died").exists()
