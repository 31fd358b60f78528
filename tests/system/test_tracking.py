"""A real MLflow server that comes and goes."""

import sys

import pytest

from raresim_dist.reporting.mlflow.store import QUIET
from tests.processes import in_store, run_statuses
from tests.system.sweeps import SWEEP, finished, rows, wait_for_progress

pytestmark = pytest.mark.system

PASSWORD, SERVER = "open-s3same", "127.0.0.1:5000"
URI = f"http://someone:{PASSWORD}@{SERVER}"
REPEATED_POINTS = """SELECT run_uuid, step FROM metrics WHERE key = 'estimate'
                     GROUP BY run_uuid, step HAVING count(*) > 1"""
POST = """
import json, urllib.request
request = urllib.request.Request("http://{}/api/2.0/mlflow/{}", json.dumps({}).encode())
request.add_header("Content-Type", "application/json")
urllib.request.urlopen(request)
"""


def serve(host, folder):
    options = [f"--backend-store-uri=sqlite:///{folder}/mlflow.db", f"--artifacts-destination={folder}", "--workers=1"]
    server = host.start(sys.executable, "-m", "mlflow", "server", "--host=127.0.0.1", *options, **QUIET)
    server.wait_for(lambda: "Application startup complete" in server.output and SERVER in host.shell("ss -ltn"))
    return server


def test_a_server_that_is_down_or_forgets_is_filled_in_later_and_its_password_is_kept_secret(lab, undisturbed):
    laptop, store = lab.host("laptop"), lab.home / "server"
    store.mkdir()

    def resume(*words, **changes):
        assert "Warning" not in laptop.raresim("resume", "a", *words, **changes).ended()

    # It is down at the start, comes up, and goes down again.
    driver = laptop.raresim("run", *SWEEP, "runner=inline", f"tracking.uri={URI}")
    driver.wait_for(lambda: "Warning: MLflow" in driver.output)
    wait_for_progress(lab, driver)
    with serve(laptop, store):
        driver.wait_for(lambda: "RUNNING" in run_statuses(store))
    wait_for_progress(lab, driver)
    assert finished(lab, driver) == undisturbed
    assert driver.output.count("Warning") == 1

    serve(laptop, store)
    resume(MLFLOW_TRACKING_URI=URI)
    assert run_statuses(store) == ["FINISHED"] * 2
    assert not in_store(store, REPEATED_POINTS)
    latest = in_store(store, "SELECT value FROM latest_metrics WHERE key = 'estimate'")
    assert {value for (value,) in latest} == {row["estimate"] for row in rows(lab)}

    (run, experiment), _ = in_store(
        store, "SELECT run_uuid, experiment_id FROM runs JOIN tags USING (run_uuid) WHERE key = 'raresim.cell'"
    )
    for deletion in (("runs/delete", {"run_id": run}), ("experiments/delete", {"experiment_id": str(experiment)})):
        laptop.python(POST.format(SERVER, *deletion)).ended()
        assert len(run_statuses(store)) < 2
        resume(f"tracking.uri={URI}")
        assert run_statuses(store) == ["FINISHED"] * 2

    resume("tracking.uri=null")
    moved = (lab.work / "results").rename(lab.work / "moved")
    resume("--results-dir=moved", "budget.samples=7e6")
    assert run_statuses(moved) == ["FINISHED"] * 2
    assert in_store(moved, "SELECT value FROM latest_metrics WHERE key = 'samples'") == [(7e6,)] * 2
    assert not (lab.work / "results").exists()

    files = [file for folder in (lab.work, lab.logs, store) for file in folder.rglob("*") if file.is_file()]
    assert not [file for file in files if PASSWORD.encode() in file.read_bytes()]
