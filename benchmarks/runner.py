"""Whole commands, by the wall clock: two workers against one, many small cells, and starting up."""

import contextlib
import functools
import io
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator, Sequence
from importlib.util import find_spec
from pathlib import Path

from benchmarks.harness import Comparison
from raresim_dist import estimate, run
from raresim_dist.sweep.execution.ray.embedded import embedded

RARESIM = [sys.executable, "-m", "raresim_dist"]
QUEUE = ["model=mm1_wait", "estimator=siegmund", "name=a", "budget.relative_error=null"]
# Hydra's launcher starts Ray with its defaults, which reach outwards, so it gets a network of loopback alone.
LOOPBACK_ONLY = ["unshare", "--map-root-user", "--net", "sh", "-c", 'ip link set lo up && exec "$@"', "-"]
QUIET = {"RAY_USAGE_STATS_ENABLED": "0", "MLFLOW_DISABLE_TELEMETRY": "true", "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}


def small_cells(count: int) -> list[str]:
    return [*RARESIM, "run", *QUEUE, "budget.samples=1000", f"model.level=range(10,20,{10 / count})"]


def seconds_of(command: Sequence[str], folder: str | Path) -> float:
    started = time.perf_counter()
    subprocess.run(command, cwd=folder, env=os.environ | QUIET, check=True, capture_output=True)
    return time.perf_counter() - started


def afresh(command: Sequence[str]) -> Callable[[], float]:
    def measure() -> float:
        with tempfile.TemporaryDirectory() as folder:
            return seconds_of(command, folder)

    return measure


def in_this_process(samples: int, runner: str) -> float:
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stderr(io.StringIO()):
        started = time.perf_counter()
        run("a", "mm1_wait", "siegmund", samples=samples, runner=runner, tracking=False, results_dir=folder)
        return time.perf_counter() - started


def in_running_ray(samples: int) -> float:
    """As on a cluster that is up. The first, short sweep lets the workers load raresim."""
    with embedded(workers=2):
        in_this_process(samples // 100, "local")
        return in_this_process(samples, "local")


def with_hydra() -> float:
    """The store is made beforehand and is not timed, since jobs that create it at once break it."""
    with tempfile.TemporaryDirectory() as folder:
        uri = f"sqlite:///{folder}/mlflow.db"
        seconds_of([sys.executable, "-c", f"import mlflow; mlflow.MlflowClient({uri!r}).search_experiments()"], folder)
        ray = ["+hydra.launcher.ray.init.num_cpus=2", "+hydra.launcher.ray.init.include_dashboard=false"]
        lean = ["hydra/launcher=ray", "hydra.output_subdir=null", "hydra/job_logging=disabled", *ray]
        job = [sys.executable, str(Path(__file__).with_name("_hydra_job.py")), "--multirun", *lean]
        return seconds_of([*LOOPBACK_ONLY, *job, f"uri='{uri}'", "level=range(10,20,0.01)"], folder)


def comparisons() -> Iterator[Comparison]:
    with tempfile.TemporaryDirectory() as folder:
        seconds_of([*RARESIM, "run", "runner=inline", "tracking.enabled=false"], folder)
        theirs = functools.partial(seconds_of, [sys.executable, "-c", "import mlflow"], folder)
        for words in ("--help", "status quickstart", "export quickstart"):
            ours = functools.partial(seconds_of, [*RARESIM, *words.split()], folder)
            yield Comparison(f"`raresim {words.split()[0]}`", "`import mlflow`", ours, theirs, "s", 1)

    samples = round(60 * 1e8 / estimate("mm1_wait", "siegmund", samples=1e8).cpu_seconds)
    versus_inline = functools.partial(Comparison, against="the inline runner", unit="s", pairs=3, warm_up=False)
    yield versus_inline(
        "a 60 s cell on 2 Ray workers that are up",
        ours=functools.partial(in_running_ray, samples),
        baseline=functools.partial(in_this_process, samples, "inline"),
        target=1.8,
    )
    for work, count, target in (("a 60 s cell", samples, 1.8), ("a cell of 1,000 samples", 1000, None)):
        cell = [*RARESIM, "run", *QUEUE, f"budget.samples={count}", "tracking.enabled=false"]
        ours, theirs = afresh([*cell, "runner.workers=2"]), afresh([*cell, "runner=inline"])
        yield versus_inline(f"{work} on 2 Ray workers, as a whole command", ours=ours, baseline=theirs, target=target)

    if find_spec("hydra_plugins") and find_spec("hydra_plugins.hydra_ray_launcher"):
        sides = afresh([*small_cells(1000), "runner.workers=2"]), with_hydra
        yield Comparison("1,000 small cells in MLflow", "hydra-ray-launcher", *sides, "s", 4, 3, warm_up=False)
