"""Machines that are not as one would wish."""

import json
import shutil
import sys
from pathlib import Path

import pytest

from tests.processes import run_statuses
from tests.support import COMMAND, ROOT, bits
from tests.system.sweeps import SWEEP, UNTRACKED, finished

pytestmark = pytest.mark.system

UV = shutil.which("uv", path=Path(sys.executable).parent)


def test_a_full_disk_stops_the_sweep_and_leaves_a_ledger_that_resumes(lab, undisturbed):
    laptop, results = lab.host("laptop"), lab.work / "results"
    laptop.shell(f"mkdir {results}; mount -t tmpfs -o size=1m tmpfs {results}")
    driver = laptop.raresim("run", *UNTRACKED, "runner=inline")
    driver.wait_for(lambda: "left" in laptop.raresim("status").ended())

    def stopped_by_filling():  # again and again, since each journal that the driver deletes frees some space
        laptop.shell(f"cat /dev/zero >> {results}/filler 2>/dev/null || true")
        return driver.process.poll() is not None

    driver.wait_for(stopped_by_filling)
    assert "disk is full; what was saved is safe, so free some space" in driver.ended(status=1)
    assert "Traceback" not in driver.output
    assert any(row["samples"] for row in json.loads(laptop.raresim("export", "a").ended()))

    laptop.shell(f"rm {results}/filler")
    lab.brake.unlink()
    laptop.raresim("resume", "a").ended()
    assert bits(json.loads(laptop.raresim("export", "a").ended())) == undisturbed


@pytest.mark.skipif(not UV, reason="needs uv")
def test_uv_run_with_a_read_only_installation_and_home_and_a_very_long_tmpdir(lab, undisturbed):
    laptop, temporary = lab.host("laptop"), lab.work / ("long-" * 40)
    temporary.mkdir()
    for folder in {ROOT, Path(sys.prefix), lab.home}:
        laptop.shell(f"mount --bind -o ro '{folder}' '{folder}'")
    uv = [UV, "run", "--no-project", "--offline", f"--cache-dir={lab.work}/uv", f"--python={sys.executable}"]
    changes = {"TMPDIR": str(temporary), "RAY_TMPDIR": str(temporary), "NUMBA_CACHE_DIR": "", "XDG_CACHE_HOME": ""}
    driver = laptop.start(*uv, "python", *COMMAND[1:], "run", *SWEEP, "runner.workers=1", **changes)
    assert finished(lab, driver) == undisturbed
    assert "Warning" not in driver.output
    assert run_statuses(lab.work / "results") == ["FINISHED"] * 2
