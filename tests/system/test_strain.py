"""A machine that is short of memory or of time, a cluster with no token, and a disk whose locks stay on each host."""

import contextlib
import shlex

import psutil
import pytest
import yaml

from tests import faults
from tests.processes import Background, stored_rows
from tests.support import ROOT, raresim
from tests.system.sweeps import CLUSTER, UNTRACKED, finished, wait_for_progress

pytestmark = pytest.mark.system

SMALL = ["name=a", "model=mm1_wait", "budget.samples=100", "tracking.enabled=false"]


def test_a_task_that_the_memory_monitor_kills_fails_after_three_tries(tmp_path):
    words = ["--config-dir", faults.config_dir(tmp_path), *SMALL, "estimator=faulty", "estimator.fault=hang"]
    always_full = {"RAY_memory_usage_threshold": "0.0001", "RAY_min_memory_free_bytes": "-1"}
    done = raresim("run", *words, "model.level=7", "runner.workers=1", cwd=tmp_path, status=1, **always_full)
    assert "ran out of memory 3 times" in stored_rows(tmp_path / "results/a")[0]["reason"], done.stderr


def test_ray_starts_although_its_agents_get_no_time(tmp_path):
    with Background("run", *SMALL, "estimator=siegmund", "runner.workers=1", cwd=tmp_path) as sweep:
        stalled = set()

        def stall_agents():
            with contextlib.suppress(psutil.Error):
                for process in psutil.Process(sweep.process.pid).children(recursive=True):
                    if any(word.endswith(("dashboard/agent.py", "agent/main.py")) for word in process.cmdline()[:3]):
                        process.suspend()
                        stalled.add(process)
            return sweep.process.poll() is not None

        sweep.wait_for(stall_agents)
        sweep.ended()
    assert 1 <= len(stalled) <= 2  # those of one start


def test_a_cluster_with_authentication_off_is_named_as_such(lab):
    head = lab.head(RAY_AUTH_MODE="disabled")
    words = ["run", *SMALL, "estimator=siegmund", *CLUSTER]
    for with_token in (True, False):
        if not with_token:
            (lab.home / ".ray/auth_token").unlink()
        refusal = head.raresim(*words, RAY_AUTH_MODE="token").ended(status=2)
        assert "set RAY_AUTH_MODE=disabled" in refusal and "auth_token" not in refusal
    lab.worker("one", RAY_AUTH_MODE="disabled")
    head.raresim(*words, RAY_AUTH_MODE="disabled").ended()


def test_a_sweep_moves_between_hosts_that_do_not_see_each_others_flock(lab, undisturbed):
    lock, hosts = lab.work / "results/a/driver.lock", [lab.host("one"), lab.host("two")]
    lock.parent.mkdir(parents=True)
    lock.touch()
    for host in hosts:
        host.shell(f"touch /run/lock; mount --bind /run/lock {lock}")
    first = hosts[0].raresim("run", *UNTRACKED, "runner=inline")
    wait_for_progress(lab, first)
    assert "on one" in hosts[1].raresim("resume", "a").ended(status=2)
    assert "a  running" in hosts[1].raresim("status").ended()
    hosts[0].kill()
    second = hosts[1].raresim("resume", "a")
    assert finished(lab, second) == undisturbed
    assert "taking over" in second.output


def test_a_failed_cell_does_not_make_kuberay_start_another_cluster(tmp_path):
    *_, job = yaml.safe_load_all((ROOT / "runners/kuberay/rayjob.yaml").read_text())
    flags = [word for word in shlex.split(job["spec"]["entrypoint"]) if word.startswith("--")]
    words = ["--config-dir", faults.config_dir(tmp_path), *SMALL, "estimator=faulty", "model.level=7", "runner=inline"]
    raresim("run", *flags, *words, cwd=tmp_path)
    assert stored_rows(tmp_path / "results/a")[0]["status"] == "failed"
