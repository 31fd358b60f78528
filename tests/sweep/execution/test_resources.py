"""The CPUs and memory that a process may use, from cgroup trees laid out as the kernel lays them out."""

import os

import psutil
import pytest

from raresim_dist.sweep.execution.resources import usable_cpus, usable_memory

V2 = "0::/slurm/job 1/step\n", ["/ {}/cgroup\\040two rw - cgroup2 cgroup2 rw"]
V1 = (
    "4:memory:/slurm/job\n2:cpu,cpuacct:/slurm/job\n0::/\n",
    ["/ {}/cpu rw shared:9 - cgroup cgroup rw,cpu,cpuacct", "/ {}/memory rw - cgroup cgroup rw,memory"],
)
CONTAINER = "1:cpu:/docker/abc\n", ["/docker/abc {}/cpu ro - cgroup cgroup rw,cpu"]


@pytest.mark.parametrize(
    ("layout", "files", "cpus", "memory"),
    [
        (V2, {"cgroup two/slurm/job 1/step/cpu.max": "max 100000", "cgroup two/slurm/memory.max": "max"}, 64, None),
        (V2, {"cgroup two/slurm/cpu.max": "450000 100000", "cgroup two/slurm/job 1/cpu.max": "800000 100000"}, 4, None),
        (V2, {"cgroup two/cpu.max": "50000 100000", "cgroup two/slurm/job 1/memory.max": "1000000"}, 1, 10**6),
        (V2, {"cgroup two/other/cpu.max": "100000 100000"}, 64, None),
        (V1, {"cpu/slurm/job/cpu.cfs_quota_us": "-1", "cpu/slurm/job/cpu.cfs_period_us": "100000"}, 64, None),
        (V1, {"cpu/slurm/cpu.cfs_quota_us": "150000", "cpu/slurm/cpu.cfs_period_us": "50000"}, 3, None),
        (V1, {"memory/memory.limit_in_bytes": str(2**63), "memory/slurm/job/memory.limit_in_bytes": "5"}, 64, 5),
        (CONTAINER, {"cpu/cpu.cfs_quota_us": "200000", "cpu/cpu.cfs_period_us": "100000"}, 2, None),
    ],
)
def test_the_tightest_limit_of_a_cgroup_and_its_ancestors_holds(tmp_path, monkeypatch, layout, files, cpus, memory):
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64))
    mounts = "".join(f"30 20 0:29 {mount.format(tmp_path)}\n" for mount in layout[1])
    for name, text in (files | {"cgroup": layout[0], "mountinfo": mounts}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert (usable_cpus(tmp_path), usable_memory(tmp_path)) == (cpus, memory or psutil.virtual_memory().total)


def test_without_cgroups_the_affinity_holds(tmp_path):
    assert usable_cpus(tmp_path) == len(os.sched_getaffinity(0))
