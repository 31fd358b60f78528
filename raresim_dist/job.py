"""What runners/ray-job.sh starts on a cluster's head: `raresim run`, with the submitter's arguments and variables.

They may hold passwords, so they come in files, and never stand on a command line or in the job's description.
"""

import importlib.resources
import json
import os
import re
import sys
from pathlib import Path

from raresim_dist.cli import console

_PACKAGE = "raresim_submission"
_JOB_CONFIG = "RAY_JOB_CONFIG_JSON_ENV_VAR"  # what `ray.init` hands on to every worker


def _taken(name: str) -> list[str]:
    """The entries of one of the files, which is then deleted."""
    file = Path(str(importlib.resources.files(_PACKAGE) / name))
    entries = os.fsdecode(file.read_bytes()).split("\0")[:-1]
    file.unlink()
    return entries


def _keep_package_from_workers() -> None:
    config = json.loads(os.environ[_JOB_CONFIG])
    config["runtime_env"].pop("py_modules", None)
    os.environ[_JOB_CONFIG] = json.dumps(config)


def quoted(text: str) -> str:
    r"""As a value in one of Hydra's overrides.

    >>> print(quoted("/data/Ann's results, 2"))
    '/data/Ann\'s results, 2'
    """
    return "'" + re.sub(r"(\\*)('|\Z)", lambda found: 2 * found[1] + found[2].replace("'", r"\'"), text) + "'"


def main() -> None:
    results_dir, *words = _taken("arguments")
    for entry in _taken("environment"):
        name, _, value = entry.partition("=")
        os.environ[name] = value
    _keep_package_from_workers()
    sys.argv[1:] = ["run", *words, "runner=cluster", "runner.address=auto", f"results_dir={quoted(results_dir)}"]
    console()


if __name__ == "__main__":
    main()
