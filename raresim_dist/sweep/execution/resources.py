"""How many CPUs and how much memory this process may use, which can be far less than the machine has.

Ray reads only the root of the cgroup tree. That finds a container's limits, but not those of Slurm or systemd, which
lie deeper, and it ignores CPU affinity.
"""

import contextlib
import os
import re
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import psutil

_SELF = Path("/proc/self")


def usable_cpus(process: Path = _SELF) -> int:
    """The affinity, which reflects a cpuset, or a quota if that is less. Part of a CPU counts only if it is all."""
    cpus = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    for group in _cgroups(process, "cpu"):
        limit = _numbers(group / "cpu.max") or _numbers(group / "cpu.cfs_quota_us", group / "cpu.cfs_period_us")
        if limit:
            quota, period = limit
            cpus = min(cpus, max(1, quota // period))
    return cpus


def usable_memory(process: Path = _SELF) -> int:
    """In bytes."""
    limits = [psutil.virtual_memory().total]
    for group in _cgroups(process, "memory"):
        for name in ("memory.max", "memory.high", "memory.limit_in_bytes"):
            limits += _numbers(group / name)
    return min(limits)


def _cgroups(process: Path, controller: str) -> Iterator[Path]:
    """The folders of the process's cgroup and of all above it, under version 1 and version 2."""
    with contextlib.suppress(OSError):
        memberships = [line.split(":", 2) for line in (process / "cgroup").read_text().splitlines()]
        paths = {name: PurePosixPath(path) for _, names, path in memberships for name in names.split(",")}
        for line in (process / "mountinfo").read_text().splitlines():
            mount, _, source = line.partition(" - ")
            (root, place), (kind, *_, options) = map(_unescaped, mount.split()[3:5]), source.split()
            if kind == "cgroup2":
                path = paths.get("")
            elif kind == "cgroup" and controller in options.split(","):
                path = paths.get(controller)
            else:
                continue
            if path and path.is_relative_to(root):
                inside = path.relative_to(root)
                yield from (Path(place) / level for level in (inside, *inside.parents))


def _unescaped(field: str) -> str:
    return re.sub(r"\\([0-7]{3})", lambda code: chr(int(code[1], 8)), field)


def _numbers(*files: Path) -> list[int]:
    """Nothing if a file is missing or sets no limit, which it says with `max` or −1."""
    try:
        words = [word for file in files for word in file.read_text().split()]
    except OSError:
        return []
    return [*map(int, words)] if all(word.isdigit() for word in words) else []
