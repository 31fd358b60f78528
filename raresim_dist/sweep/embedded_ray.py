"""A private Ray on this machine that talks to nothing beyond loopback, and leaves no process or file behind."""

import contextlib
import secrets
import tempfile
from collections.abc import Iterator

import psutil

from raresim_dist.sweep.quiet_ray import connected

_LONGEST_TEMP_DIR = 25  # Ray's socket paths start with it, and may have 107 bytes in all


@contextlib.contextmanager
def embedded(workers: int | None) -> Iterator[None]:
    """Its token, which keeps this machine's other users out, is new each time and never written down."""
    base = tempfile.gettempdir()
    base = base if len(base.encode()) <= _LONGEST_TEMP_DIR else "/tmp"
    others, ours = _with_descendants({psutil.Process()}), set[psutil.Process]()
    with tempfile.TemporaryDirectory(prefix="ray", dir=base, ignore_cleanup_errors=True) as folder:
        try:
            with connected(
                {"RAY_AUTH_TOKEN": secrets.token_hex(32)},
                address="local",
                num_cpus=workers,
                num_gpus=0,
                include_dashboard=False,
                object_store_memory=min(2**30, max(psutil.virtual_memory().available // 10, 2**27)),
                _temp_dir=folder,
            ):
                ours = _with_descendants({psutil.Process()}) - others
                try:
                    yield
                finally:
                    ours = _with_descendants(ours)
        finally:
            _end(ours)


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
