"""What tests of every part share."""

import json
import math
import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
COMMAND = [sys.executable, "-P", "-m", "raresim_dist"]
QUICK = ["runner=inline", "tracking.enabled=false"]


def assert_agrees(result, value, *, value_relative_error=0.0, errors=4.5):
    """The cell reached its precision, and lies within `errors` standard errors of an independent value."""
    assert result["status"] == "done", result["reason"]
    spread = math.hypot(result["std_error"] / abs(value), value_relative_error, 1e-10)  # the last for rounding
    miss = result["estimate"] / value - 1
    assert abs(miss) <= errors * spread, f"{result['estimate']} for {value}: {miss / spread:+.1f} standard errors"


def relative_variance(result):
    """Of one replication."""
    return result["relative_error"] ** 2 * result["samples"]


def environment(**changes):
    """That of this process without any MLflow server of the developer's, and with the tests importable."""
    kept = {name: value for name, value in os.environ.items() if not name.startswith("MLFLOW_")}
    return kept | {"PYTHONPATH": str(ROOT)} | changes


def raresim(*words, cwd, status=0, **changes):
    """Run the command in a process of its own, and check its exit status."""
    done = subprocess.run(
        [*COMMAND, *map(str, words)], cwd=cwd, env=environment(**changes), capture_output=True, text=True, timeout=600
    )
    assert done.returncode == status, done.stdout + done.stderr
    return done


def exported(name, cwd):
    return json.loads(raresim("export", name, cwd=cwd).stdout)


def bits(rows):
    """What must be identical however a sweep is run."""
    fields = ("status", "estimate", "std_error", "ci_low", "ci_high", "samples", "work")
    return {row["cell"]: [row[name] for name in fields] for row in rows}
