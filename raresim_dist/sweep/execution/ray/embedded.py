"""A private Ray on this machine that talks to nothing beyond loopback, and leaves no process or file behind."""

import contextlib
import os
import secrets
import tempfile
from collections.abc import Callable, Iterator
from typing import Any

import psutil

from raresim_dist.errors import RunError
from raresim_dist.sweep.execution.ray.quiet import UnknownRayError, connected
from raresim_dist.sweep.execution.resources import usable_cpus, usable_memory

_LONGEST_TEMP_DIR = 25  # Ray's socket paths start with it, and may have 107 bytes in all
_WORKER_BYTES = 300 * 2**20  # the measured resident size of a worker that has loaded Numba and SciPy
_STARTS = 3  # some of Ray's limits on starting are fixed, and a busy machine can miss them
# Ray's other limits, of a minute or less, are meant to find dead machines. Here a slow answer means a busy one.
_PATIENCE = {
    "RAY_gcs_server_port_wait_time_s": "90",
    "RAY_agent_register_timeout_ms": "300000",
    "RAY_worker_register_timeout_seconds": "600",
    "RAY_health_check_timeout_ms": "120000",
}


@contextlib.contextmanager
def embedded(workers: int | None, interrupted: Callable[[], bool] = lambda: False) -> Iterator[None]:
    with contextlib.ExitStack() as stack:
        for start in range(1, _STARTS + 1):
            try:
                stack.enter_context(_started(workers or default_workers()))
                break
            except UnknownRayError:
                raise
            except Exception as error:  # Ray raises this very class when it runs out of patience
                if start == _STARTS or interrupted():
                    cause, cure = " ".join(str(error).split())[:300], "use runner=inline, which needs none"
                    raise RunError(f"Ray did not start in {start} tries ({cause}); {cure}") from None
        yield


def default_workers() -> int:
    """One for each usable CPU, as long as the idle workers leave half of the memory free."""
    return max(1, min(usable_cpus(), usable_memory() // 2 // _WORKER_BYTES))


@contextlib.contextmanager
def _started(workers: int) -> Iterator[None]:
    """Its token, which keeps this machine's other users out, is new each time and never written down."""
    base = tempfile.gettempdir()
    base = base if len(base.encode()) <= _LONGEST_TEMP_DIR else "/tmp"
    environment = {name: os.environ.get(name, value) for name, value in _PATIENCE.items()} | {
        "RAY_AUTH_MODE": "token",  # whatever the user has set for a cluster
        "RAY_AUTH_TOKEN": secrets.token_hex(32),
        "RAY_preload_python_modules": f"{__package__}.warm_up",
    }
    others, ours = _with_descendants({psutil.Process()}), set[psutil.Process]()
    with contextlib.ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory("", "ray", base, ignore_cleanup_errors=True))
        stack.callback(_end, ours)
        try:
            stack.enter_context(connected(environment, **_options(workers, folder)))
        finally:
            ours |= _with_descendants({psutil.Process()}) - others
        stack.callback(lambda: ours.update(_with_descendants(ours)))  # before they lose their parents
        yield


def _options(workers: int, folder: str) -> dict[str, Any]:
    memory = min(psutil.virtual_memory().available, usable_memory())
    return {
        "address": "local",
        "num_cpus": workers,
        "num_gpus": 0,
        "include_dashboard": False,
        "object_store_memory": min(2**30, max(memory // 10, 2**27)),
        "_temp_dir": folder,
    }


def _with_descendants(processes: set[psutil.Process]) -> set[psutil.Process]:
    found = set(processes)
    for process in processes:
        with contextlib.suppress(psutil.Error):
            found.update(process.children(recursive=True))
    return found


def _end(processes: set[psutil.Process]) -> None:
    """Ray's agents can outlive its shutdown by a minute."""
    for process in processes:
        with contextlib.suppress(psutil.Error):
            process.kill()
    psutil.wait_procs(list(processes), timeout=0.2)
