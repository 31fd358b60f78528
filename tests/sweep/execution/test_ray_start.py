"""What a private Ray starts with, and when it is not started."""

import sys
import tomllib

from raresim_dist.sweep.execution.ray.quiet import TESTED
from tests.processes import Background
from tests.support import ROOT

CONFINED = """
import os, subprocess, sys
os.sched_setaffinity(0, [min(os.sched_getaffinity(0))])
import ray
from ray._raylet import get_authentication_mode
from raresim_dist.sweep.execution.ray.embedded import embedded

before = dict(os.environ), get_authentication_mode()
with embedded(None):
    print("CPUs:", ray.cluster_resources()["CPU"], flush=True)
    address = ray.get_runtime_context().gcs_address
    ask = f"from ray._raylet import GcsClient; GcsClient(address='{address}').internal_kv_keys(b'', None, 60)"
    subprocess.run([sys.executable, "-c", ask], env=before[0])
assert before == (dict(os.environ), get_authentication_mode())
"""
# Starting is made an error, so that this stays quiet even if the check that it tests is broken.
UNKNOWN = """
import ray
from ray._private import node, ray_constants
from raresim_dist.errors import RunError
from raresim_dist.sweep.execution.ray import quiet as quiet_ray
from raresim_dist.sweep.execution.ray.embedded import embedded
from types import SimpleNamespace

ray.init = lambda **_: exit("it was started")
del node.Node.start_api_server
head = SimpleNamespace(num_cpus=1, _system_config=None, include_dashboard=False)
for start in (embedded(1).__enter__, lambda: quiet_ray.start_hook(head, True)):
    try:
        start()
    except RunError as error:
        print(error)
assert ray_constants.ENABLE_RAY_CLUSTER
"""


def test_it_keeps_to_its_affinity_and_wants_a_token_even_where_authentication_is_switched_off(tmp_path):
    with Background("-c", CONFINED, cwd=tmp_path, command=[sys.executable], RAY_AUTH_MODE="disabled") as driver:
        output = driver.ended()
    assert "CPUs: 1.0" in output and "AuthenticationError" in output


def test_a_ray_that_cannot_be_kept_quiet_is_not_started(tmp_path):
    with Background("-c", UNKNOWN, cwd=tmp_path, command=[sys.executable]) as driver:
        assert driver.ended().count("has no ray._private.node.Node.start_api_server") == 2


def test_the_advised_versions_are_those_that_get_installed():
    assert TESTED in tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
