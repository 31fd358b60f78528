"""The quickstart and the UI, installed from a wheel and traced in a network namespace that has only loopback."""

import ipaddress
import os
import re
import shutil
import subprocess
import sys

import pytest

from tests.processes import mlflow_client, stored_rows
from tests.support import environment

ISOLATED = [
    "unshare",
    "--net",
    *["--map-root-user"] * (os.geteuid() != 0),
    "sh",
    "-c",
    'ip link set lo up && exec "$@"',
    "sh",
]
BROWSE = """
import re, subprocess, sys, time, urllib.request
ui = subprocess.Popen([sys.argv[1], "ui", "quickstart"], stdout=subprocess.PIPE, text=True)
try:
    server = next(found[0] for line in ui.stdout if (found := re.search(r"http://127.0.0.1:\\d+", line)))
    for attempt in range(240):
        try:
            query = f"{server}/api/2.0/mlflow/experiments/get-by-name?experiment_name=quickstart"
            sys.exit(print(urllib.request.build_opener(urllib.request.ProxyHandler({})).open(query).read()))
        except OSError:
            time.sleep(0.5)
finally:
    ui.terminate()
    ui.wait()
"""

can_trace = all(map(shutil.which, ("strace", "ip", "unshare"))) and not subprocess.run([*ISOLATED, "true"]).returncode
pytestmark = pytest.mark.skipif(not (can_trace or os.environ.get("CI")), reason="needs strace, ip and namespaces")


def traced(command, cwd, **changes):
    """The command's output, and every address that it or its descendants bound, connected or sent to."""
    log = cwd / "trace"
    strace = [
        "strace",
        "-f",
        "--seccomp-bpf",
        "-qq",
        "-e",
        "trace=bind,connect,sendto,sendmsg,sendmmsg",
        "-s0",
        "-o",
        log,
    ]
    done = subprocess.run(
        [*ISOLATED, *strace, *command], cwd=cwd, env=environment(**changes), capture_output=True, text=True, timeout=600
    )
    assert done.returncode == 0, done.stdout + done.stderr
    found = re.findall(r'(?:inet_addr\(|inet_pton\(AF_INET6, )"([^"]+)"', log.read_text())
    return done.stdout, {getattr(a, "ipv4_mapped", None) or a for a in map(ipaddress.ip_address, found)}


def test_the_trace_would_show_an_open_port(tmp_path):
    _, addresses = traced([sys.executable, "-c", "import socket; socket.socket().bind(('', 0))"], tmp_path)
    assert [address.is_loopback for address in addresses] == [False]


def test_the_installed_quickstart_and_its_ui_stay_on_loopback(tmp_path, installed):
    command, changes = installed
    output, addresses = traced([command, "run"], tmp_path, **changes)
    assert addresses and all(address.is_loopback for address in addresses), addresses
    assert "no hits" in output and "e-288" in output and "ui quickstart" in output

    rows, client = stored_rows(tmp_path / "results/quickstart"), mlflow_client(tmp_path / "results")
    runs = client.search_runs([client.get_experiment_by_name("quickstart").experiment_id])
    assert {row["cell"] for row in rows} <= {run.data.tags.get("raresim.cell") for run in runs}
    assert all(
        abs(row["estimate"] - row["exact"]) < 4.5 * row["std_error"]
        for row in rows
        if row["exact"] and row["std_error"]
    )

    output, addresses = traced([sys.executable, "-c", BROWSE, command], tmp_path, **changes)
    assert "experiment_id" in output
    assert addresses and all(address.is_loopback for address in addresses), addresses
