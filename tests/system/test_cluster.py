"""A head and two workers, and what can go wrong with them."""

import contextlib
import re
import shutil

import psutil
import pytest

from tests.processes import run_statuses, stored_rows
from tests.support import ROOT, bits
from tests.system.hosts import HEAD
from tests.system.sweeps import CLUSTER, SWEEP, UNTRACKED, finished, hosts_used, rows, wait_for_progress

pytestmark = pytest.mark.system

# What an autoscaler reads. The program ends once it shows tasks that wait for a CPU.
DEMAND = f"""
import time
from ray.autoscaler.v2.sdk import get_cluster_status
while not any(d.bundles_by_count for d in get_cluster_status("{HEAD}").resource_demands.ray_task_actor_demand):
    time.sleep(0.2)
"""
OWN_CODE = """
import time
import numpy as np
WEIGHTS = np.loadtxt("weights.txt")
def score(x):
    time.sleep(0.01)
    return float(WEIGHTS.mean() * x)
"""
OWN_STUDY = """
model: {_target_: raresim_dist.models.LimitState, inputs: {x: {dist: norm}}, score: "own.py:score", level: 1}
estimator: crude
budget: {relative_error: null, samples: 300}
tracking: {enabled: false}
"""


def ray_workers(host):
    return [process for process in host.processes() if "raresim_task" in "".join(process.info["cmdline"] or ())]


def test_late_nodes_are_used_and_a_killed_worker_or_node_changes_no_bit(lab, undisturbed):
    head = lab.head()
    driver = head.raresim("run", *SWEEP, *CLUSTER)
    driver.wait_for(lambda: "waiting for a worker to join" in driver.output)
    head.python(DEMAND).ended()

    one, two = lab.worker("one"), lab.worker("two")
    driver.wait_for(lambda: hosts_used(lab) == {"one", "two"})
    head.python(DEMAND).ended()
    driver.wait_for(lambda: re.search(r"a  running, 2 workers, about \d+ \w+ left", head.raresim("status").ended()))

    driver.wait_for(lambda: ray_workers(one))[0].kill()
    wait_for_progress(lab, driver)
    driver.wait_for(lambda: ray_workers(two))
    two.kill()
    wait_for_progress(lab, driver)

    assert finished(lab, driver) == undisturbed
    assert all(row["cpus"] for row in rows(lab))
    assert run_statuses(lab.work / "results") == ["FINISHED"] * 2
    assert "\x1b" not in driver.output and "Warning" not in driver.output


def test_a_link_that_is_cut_and_restored_changes_no_bit(lab, undisturbed):
    head, _, two = lab.cluster()
    driver = head.raresim("run", *UNTRACKED, *CLUSTER)
    driver.wait_for(lambda: hosts_used(lab) == {"one", "two"})

    # The worker is frozen with a task in hand, so that it answers only after another has done that task again.
    worker = driver.wait_for(lambda: ray_workers(two))[0]
    worker.suspend()
    lab.link(two, works=False)
    wait_for_progress(lab, driver)
    lab.link(two, works=True)
    with contextlib.suppress(psutil.NoSuchProcess):  # its node ends on hearing that it was given up
        worker.resume()
    wait_for_progress(lab, driver)
    assert finished(lab, driver) == undisturbed


def test_a_sweep_outlives_its_head_and_goes_on_with_a_new_cluster_and_then_on_a_laptop(lab, undisturbed):
    hosts = lab.cluster()
    driver = hosts[0].raresim("run", *UNTRACKED, *CLUSTER)
    wait_for_progress(lab, driver)
    for host in hosts:
        host.kill()

    head, *workers = lab.cluster()
    driver = head.raresim("resume", "a", RAY_gcs_rpc_server_reconnect_timeout_s="15")
    wait_for_progress(lab, driver)
    for process in head.processes():  # this time the driver survives its Ray
        with contextlib.suppress(psutil.NoSuchProcess):
            if process.name() in ("gcs_server", "raylet"):
                process.kill()
    driver.ended(status=1)
    assert {row["status"] for row in rows(lab)} == {"partial"}
    for host in (head, *workers):
        host.kill()

    laptop = lab.host("laptop")
    assert "use runner=local" in laptop.raresim("resume", "a", "runner.connect_timeout=10").ended(status=2)
    assert finished(lab, laptop.raresim("resume", "a", "runner=local")) == undisturbed
    assert "laptop" in hosts_used(lab) and len(hosts_used(lab)) > 1


def test_a_wrong_token_a_stranger_and_another_release_are_refused(lab, undisturbed):
    head = lab.head()
    assert "token" in head.raresim("run", *UNTRACKED, *CLUSTER, RAY_AUTH_TOKEN="wrong").ended(status=2)
    stranger = lab.host("laptop").raresim("run", *UNTRACKED, *CLUSTER, "runner.connect_timeout=10")
    assert f"ray start --num-cpus=0 --address={HEAD}" in stranger.ended(status=2)

    other = shutil.copytree(ROOT / "raresim_dist", lab.home / "other/raresim_dist")
    with (other / "__init__.py").open("a") as file:
        file.write('__version__ = "0.0.1"\n')
    lab.worker("two", PYTHONPATH=f"{other.parent}:{ROOT}")
    refusal = "the worker on two has raresim 0.0.1"
    assert refusal in head.raresim("resume", "a", *CLUSTER).ended(status=1)
    assert not any(row["samples"] for row in rows(lab))

    lab.worker("one")
    driver = head.raresim("resume", "a", "runner.address=auto")
    driver.wait_for(lambda: refusal in driver.output)
    assert finished(lab, driver) == undisturbed
    assert driver.output.count(refusal) == 1
    assert hosts_used(lab) == {"one"}


def test_a_model_that_kills_its_worker_fails_alone_and_a_deadlock_is_broken(lab):
    head, *_ = lab.cluster()
    words = ["--config-dir=conf", "name=a", "model=mm1_wait", "estimator=faulty", "tracking.enabled=false"]
    head.raresim("run", *words, "model.level=6,7,8", "estimator.fault=kill", *CLUSTER).ended(status=1)
    head.raresim("run", *words, "model.level=6,8", "estimator.fault=kill", "runner=inline", "name=calm").ended()
    assert bits(rows(lab)[::2]) == bits(stored_rows(lab.work / "results/calm"))
    assert "died 3 times" in rows(lab)[1]["reason"]

    # Only the end of its process frees a deadlocked worker, and Ray then tries the task again.
    reached = lab.home / "reached"
    words += ["model.level=7", "estimator.fault=deadlock", f"estimator.once={reached}", "name=once"]
    head.raresim("run", *words, *CLUSTER, "runner.timeout=30").ended()
    assert reached.exists()


def test_your_own_slow_code_and_its_data_reach_workers_that_cannot_read_them(lab):
    (lab.work / "weights.txt").write_text("1.5 " * 20_000)  # large enough to go through Ray's object store
    (lab.work / "own.py").write_text(OWN_CODE)
    (lab.work / "study.yaml").write_text(OWN_STUDY)
    head, *_ = lab.cluster()
    head.raresim("run", "study.yaml", "name=a", *CLUSTER).ended()
    head.raresim("run", "study.yaml", "name=calm", "runner=inline").ended()
    assert bits(rows(lab)) == bits(stored_rows(lab.work / "results/calm"))
    assert hosts_used(lab) <= {"one", "two"}
