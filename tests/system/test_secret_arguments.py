"""What other users of a machine can see of a running sweep."""

import psutil
import pytest

from tests.processes import Background, stored_rows

pytestmark = pytest.mark.system


def test_a_sweep_goes_on_past_a_permanent_failure_and_no_process_shows_the_secret(tmp_path):
    words = ["model=mm1_wait", "estimator=crude", "name=a", "runner=inline", "budget.samples=1e15"]
    uri = "mysql+cymysql://me:hunter2@127.0.0.1:1/db"
    with Background("run", *words, f"tracking.uri='{uri}'", cwd=tmp_path) as driver:
        driver.wait_for(lambda: "pip install cymysql" in driver.output)
        driver.wait_for(lambda: stored_rows(tmp_path / "results/a")[0]["samples"])
        assert "tracking.uri='mysql+cymysql://me:***@127.0.0.1:1/db'" in psutil.Process(driver.process.pid).cmdline()
        assert not [process for process in driver.survivors() if "hunter2" in " ".join(process.cmdline())]
    assert not [file for file in tmp_path.rglob("*") if file.is_file() and b"hunter2" in file.read_bytes()]
