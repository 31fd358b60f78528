"""A private Ray on this machine that talks to nothing beyond loopback, and leaves no process behind.

Left to itself, `ray.init` looks up a route to a public address to choose its IP, and starts an API server whose
usage reporting probes cloud metadata addresses even when it is switched off.
"""

import contextlib
import logging
import os
import shutil
import tempfile
from collections.abc import Callable
from typing import Any
from unittest import mock

import psutil

# Ray reads these when it is imported.
ALWAYS = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",  # or under `uv run` it uploads the working folder, results and all
    "RAY_DISABLE_FAILURE_SIGNAL_HANDLER": "1",  # or SIGTERM aborts the driver before it has saved
}
_LOOPBACK_ONLY = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}
_LONGEST_TEMP_DIR = 25  # Ray's socket paths start with it, and may have 107 bytes in all


def start(workers: int | None) -> Callable[[], None]:
    """Start Ray, and return what shuts it down."""
    base = tempfile.gettempdir()
    folder = tempfile.mkdtemp(prefix="ray", dir=base if len(base) <= _LONGEST_TEMP_DIR else "/tmp")
    others = set(psutil.Process().children(recursive=True))
    stack = contextlib.ExitStack()
    stack.callback(shutil.rmtree, folder, ignore_errors=True)
    stack.enter_context(mock.patch.dict(os.environ, ALWAYS | _LOOPBACK_ONLY))
    try:
        import ray
        from ray._private import node, ray_constants, utils

        ours: set[psutil.Process] = set()

        def remember() -> None:
            ours.update(set(psutil.Process().children(recursive=True)) - others)

        stack.callback(_end, ours)
        stack.callback(ray.shutdown)
        stack.callback(remember)
        stack.enter_context(mock.patch.object(ray_constants, "ENABLE_RAY_CLUSTER", False))  # if imported before us
        with mock.patch.object(node.Node, "start_api_server"), mock.patch.object(utils, "set_sigterm_handler"):
            ray.init(**_options(workers, folder))
        remember()
    except BaseException:
        stack.close()
        raise
    return stack.close


def _options(workers: int | None, folder: str) -> dict[str, Any]:
    return {
        "address": "local",
        "num_cpus": workers,
        "num_gpus": 0,
        "include_dashboard": False,
        "object_store_memory": min(2**30, max(psutil.virtual_memory().available // 10, 2**27)),
        "logging_level": logging.ERROR,
        "log_to_driver": False,
        "_temp_dir": folder,
    }


def _end(processes: set[psutil.Process]) -> None:
    """Ray's agents can outlive its shutdown by a minute."""
    for process in processes:
        with contextlib.suppress(psutil.Error):
            process.kill()
    psutil.wait_procs(list(processes), timeout=0.2)
