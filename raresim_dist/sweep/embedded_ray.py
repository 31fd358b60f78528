"""A private Ray on this machine that talks to nothing beyond loopback, and leaves no process or file behind."""

import contextlib
import secrets
import tempfile
from collections.abc import Iterator
from typing import Any

import psutil

from raresim_dist.errors import RunError
from raresim_dist.sweep.quiet_ray import connected

_LONGEST_TEMP_DIR = 25  # Ray's socket paths start with it, and may have 107 bytes in all


@contextlib.contextmanager
def embedded(workers: int | None) -> Iterator[None]:
    """Its token, which keeps this machine's other users out, is new each time and never written down."""
    base = tempfile.gettempdir()
    base = base if len(base.encode()) <= _LONGEST_TEMP_DIR else "/tmp"
    environment = {"RAY_AUTH_TOKEN": secrets.token_hex(32), "RAY_preload_python_modules": f"{__package__}.warm_up"}
    others, ours = _with_descendants({psutil.Process()}), set[psutil.Process]()
    with contextlib.ExitStack() as stack:
        try:
            folder = stack.enter_context(tempfile.TemporaryDirectory("", "ray", base, ignore_cleanup_errors=True))
            stack.callback(_end, ours)
            stack.enter_context(connected(environment, **_options(workers, folder)))
        except Exception as error:  # Ray raises this very class when it runs out of patience
            cause = " ".join(str(error).split())[:300]
            raise RunError(f"Ray did not start ({cause}); try again, or use runner=inline, which needs none") from None
        finally:
            ours |= _with_descendants({psutil.Process()}) - others
        stack.callback(lambda: ours.update(_with_descendants(ours)))  # before they lose their parents
        yield


def _options(workers: int | None, folder: str) -> dict[str, Any]:
    return {
        "address": "local",
        "num_cpus": workers,
        "num_gpus": 0,
        "include_dashboard": False,
        "object_store_memory": min(2**30, max(psutil.virtual_memory().available // 10, 2**27)),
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
