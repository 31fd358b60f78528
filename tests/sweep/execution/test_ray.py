"""Sweeps on a real embedded Ray, in processes of their own."""

import os
import random
import re
import signal
import socket
import sys
import time

import pytest

from raresim_dist.errors import InputError
from raresim_dist.jit import cache_root
from raresim_dist.sweep.study.settings import Runner
from tests import faults
from tests.processes import Background, run_statuses, stored_rows, stored_samples, wait_for
from tests.support import QUICK, bits, exported, raresim

LONG = ["model=mm1_wait", "estimator=siegmund", "model.level=5,13", "budget.relative_error=null", "name=a"]
BRAKED = ["model=mm1_wait", "estimator=braked", *LONG[2:], "budget.samples=2e6"]
FAULTY = ["model=mm1_wait", "estimator=faulty", "tracking.enabled=false", "name=a"]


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


def test_every_worker_is_ready_before_its_first_task_and_no_needless_service_runs(tmp_path):
    program = """
import sys, psutil
from raresim_dist.sweep.execution.ray.embedded import embedded
with embedded(2):
    import ray
    print("ready:", ray.get(ray.remote(lambda: "raresim_dist.sweep.execution.worker" in sys.modules).remote()))
    print(*(process.cmdline() for process in psutil.Process().children()))
"""
    with Background("-c", program, cwd=tmp_path, command=[sys.executable]) as driver:
        output = driver.ended()
    assert "ready: True" in output and "gcs_server" in output and "monitor.py" not in output


def test_a_finished_sweep_resumes_without_loading_ray(tmp_path):
    raresim("run", *LONG, "budget.samples=100", *QUICK, cwd=tmp_path)
    imports = raresim("resume", "a", "runner=local", cwd=tmp_path, PYTHONPROFILEIMPORTTIME="1").stderr.split()
    assert "numba" in imports and "ray" not in imports


def test_after_sigkill_resume_gives_the_undisturbed_bits(tmp_path):
    folder, moments, brake = tmp_path / "results/a", random.Random(0), tmp_path / "brake"
    words = ["run", "--config-dir", faults.config_dir(tmp_path), *BRAKED]
    raresim(*words, *QUICK, "results_dir=calm", cwd=tmp_path)
    brake.touch()
    for started in (stored_rows, stored_samples):  # the first kill falls in the start-up, the second in the work
        with Background(*words, cwd=tmp_path, **{faults.BRAKE: str(brake)}) as sweep:
            sweep.wait_for(lambda: started(folder))  # noqa: B023
            time.sleep(moments.uniform(0, 2))
            sweep.kill()
        words = ["resume", "a"]
    assert {row["status"] for row in stored_rows(folder)} == {"partial"}
    raresim("resume", "a", cwd=tmp_path)
    assert bits(stored_rows(folder)) == bits(stored_rows(tmp_path / "calm/a"))
    assert run_statuses(tmp_path / "results") == ["FINISHED"] * 2


@pytest.mark.parametrize(
    ("number", "send"),
    [
        (signal.SIGINT, os.killpg),
        pytest.param(signal.SIGTERM, os.kill, marks=pytest.mark.system),
        pytest.param(signal.SIGTERM, os.killpg, marks=pytest.mark.system),
    ],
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


@pytest.mark.system
def test_a_driver_killed_alone_leaves_no_run_marked_running(tmp_path):
    with Background("run", *LONG, "budget.samples=1e13", "runner=inline", cwd=tmp_path) as sweep:
        sweep.wait_for(lambda: "RUNNING" in run_statuses(tmp_path / "results"))
        sweep.process.kill()
        wait_for(lambda: not sweep.survivors())
    assert set(run_statuses(tmp_path / "results")) == {"KILLED"}


@pytest.mark.system
def test_a_worker_that_dies_once_is_retried_and_one_that_always_dies_fails_its_own_cell(tmp_path):
    words = ["--config-dir", faults.config_dir(tmp_path), *FAULTY, "model.level=6,7,8", "estimator.fault=kill"]
    home = {"HOME": str(tmp_path), "NUMBA_CACHE_DIR": str(cache_root().parent)}
    done = raresim("run", *words, f"estimator.once=null,{tmp_path / 'died'}", cwd=tmp_path, status=1, **home)
    rows = exported("a", tmp_path)
    assert [row["status"] for row in rows] == ["done", "done", "failed", "done", "done", "done"]
    assert "died" in rows[2]["reason"]
    assert (tmp_path / "died").exists()
    assert not re.search("token|raylet", done.stdout + done.stderr) and not (tmp_path / ".ray").exists()


@pytest.mark.parametrize(("runner", "timeout"), [("inline", 15), pytest.param("local", 25, marks=pytest.mark.system)])
def test_a_hang_fails_its_own_cell_and_resume_tries_it_again(tmp_path, runner, timeout):
    words = ["--config-dir", faults.config_dir(tmp_path), *FAULTY, "estimator.fault=hang"]
    raresim("run", *words, "model.level=6", *QUICK, "name=warm", cwd=tmp_path)  # compiling counts toward the limit
    words += [f"runner={runner}", f"runner.timeout={timeout}", f"estimator.once={tmp_path / 'hung'}", "model.level=7,8"]
    output = raresim("run", *words, cwd=tmp_path, status=1).stderr
    hung, other = stored_rows(tmp_path / "results/a")
    assert (hung["status"], other["status"]) == ("failed", "done")
    assert f"runner.timeout={timeout}" in hung["reason"]
    assert re.search(r'faults.py", line \d+, in sample', output)
    raresim("resume", "a", "runner=inline", cwd=tmp_path)


def test_a_cluster_that_is_not_there_is_bad_input_and_nothing_runs_here_instead(tmp_path):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        cluster = ["runner=cluster", f"runner.address=127.0.0.1:{closed.getsockname()[1]}", "runner.connect_timeout=3"]
        done = raresim("run", *LONG, *cluster, "tracking.enabled=false", cwd=tmp_path, status=2)
    assert "runner.address: could not join 127.0.0.1" in done.stderr and "connect_timeout=3 seconds" in done.stderr
    assert stored_samples(tmp_path / "results/a") == 0


@pytest.mark.parametrize("address", ["local", "head", "head:0", "head:99999", "ray://head:10001", "a b:1", 6379, ""])
def test_an_address_that_is_no_head_is_refused(address):
    with pytest.raises(InputError, match="needs the head's HOST:PORT"):
        Runner("cluster", address=address)
