"""Mounts that are known to be unfit for a ledger: they have no locks, or their caches may hide another's writes.

A mount that is not named here is not thereby trusted; lease.py and snapshots.py assume nothing of its locks.
"""

from collections.abc import Iterable
from pathlib import Path
from typing import Any

import psutil

_LOCAL_LOCKS = {"nolock", "local_lock=all", "local_lock=flock", "local_lock=posix", "localflock", "noflock", "nobrl"}
_NO_LOCKS = {"fuse.sshfs", "fuse.s3fs", "fuse.gcsfuse", "fuse.rclone", "fuse.goofys"}
_SHARED = ("nfs", "lustre", "cifs", "smb")


def lock_problem(folder: Path, mounts: Iterable[Any] | None = None) -> str | None:
    """What is wrong with the mount that holds `folder`, if anything. `mounts` are as psutil lists them."""
    folder = folder.resolve()
    above = [m for m in mounts or psutil.disk_partitions(all=True) if folder.is_relative_to(m.mountpoint)]
    if not above:
        return None
    mount = max(reversed(above), key=lambda m: len(m.mountpoint))  # of two at one place, the later hides the other
    if mount.fstype in _NO_LOCKS:
        return f"{mount.mountpoint} is a {mount.fstype} mount"
    if mount.fstype.startswith(_SHARED) and (options := _LOCAL_LOCKS.intersection(mount.opts.split(","))):
        return f"{mount.mountpoint} is {mount.fstype} mounted with {', '.join(sorted(options))}"
    return None
