"""The sweep that the faults are done to. It lasts until its brake is taken off."""

from tests.processes import stored_rows, stored_samples
from tests.support import bits
from tests.system.hosts import HEAD

SWEEP = [
    "--config-dir=conf",
    "name=a",
    "model=mm1_wait",
    "model.level=5,13",
    "estimator=braked",
    "budget.relative_error=null",
    "budget.samples=6e6",
]
UNTRACKED = [*SWEEP, "tracking.enabled=false"]
CLUSTER = ["runner=cluster", f"runner.address={HEAD}", "runner.connect_timeout=300"]


def rows(lab):
    return stored_rows(lab.work / "results/a")


def hosts_used(lab):
    return {host for row in rows(lab) for host in row["hosts"]}


def wait_for_progress(lab, driver):
    """Until every cell's unbroken prefix has grown three times, so that none is still waiting for a lost chunk."""
    for _ in range(3):
        before = [row["samples"] for row in driver.wait_for(lambda: rows(lab))]
        driver.wait_for(lambda: all(row["samples"] > old for row, old in zip(rows(lab), before, strict=True)))  # noqa: B023


def samples(lab):
    return stored_samples(lab.work / "results/a")


def finished(lab, driver):
    """Take the brake off, and return the bits that the sweep ends with."""
    lab.brake.unlink(missing_ok=True)
    assert "Traceback" not in driver.ended()
    return bits(rows(lab))
