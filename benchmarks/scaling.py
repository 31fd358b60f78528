"""Ten times the cells, and ten times the samples: the time, the driver's memory and the ledger."""

import subprocess
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import psutil

from benchmarks.harness import Comparison
from benchmarks.runner import QUEUE, RARESIM, seconds_of, small_cells

PAIRS = 3


def figures(command: list[str]) -> dict[tuple[str, str], float]:
    with tempfile.TemporaryDirectory() as folder:
        started, memory = time.perf_counter(), 0
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        with psutil.Popen([*command, "runner.workers=2", "tracking.enabled=false"], cwd=folder, **quiet) as driver:
            while driver.poll() is None:
                memory = max(memory, driver.memory_info().rss)
                time.sleep(0.1)
        assert driver.returncode == 0
        return {
            ("time", "s"): time.perf_counter() - started,
            ("driver's memory", "MB"): memory / 1e6,
            ("ledger", "MB"): Path(folder, "results/a/ledger.db").stat().st_size / 1e6,
            ("resuming it when finished", "s"): seconds_of([*RARESIM, "resume", "a"], folder),
        }


def comparisons() -> Iterator[Comparison]:
    samples = [[*RARESIM, "run", *QUEUE, f"budget.samples={count}"] for count in ("1e8", "1e9")]
    cells = [small_cells(count) for count in (1000, 10_000)]
    for few, many, commands in (("1,000 cells", "10,000 cells", cells), ("1e8 samples", "1e9 samples", samples)):
        pairs = [[figures(command) for command in commands] for _ in range(PAIRS)]
        for name, unit in pairs[0][0]:
            sides = (iter([run[name, unit] for run in side]).__next__ for side in zip(*pairs, strict=True))
            yield Comparison(f"{few}: {name}", many, *sides, unit, pairs=PAIRS, warm_up=False)
