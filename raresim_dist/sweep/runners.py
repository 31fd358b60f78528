"""From the `runner` settings to an executor."""

import os
import sys

from raresim_dist.sweep import embedded_ray
from raresim_dist.sweep.executor import Executor, InlineExecutor
from raresim_dist.sweep.settings import Runner


def start_executor(runner: Runner) -> Executor:
    if runner.kind == "inline":
        return InlineExecutor()
    if "ray" in sys.modules and sys.modules["ray"].is_initialized():
        shut_down = _leave_running
    elif runner.kind == "local":
        shut_down = embedded_ray.start(runner.workers)
    else:
        os.environ.update(embedded_ray.ALWAYS)
        import ray

        ray.init(address=runner.address, log_to_driver=False)
        shut_down = ray.shutdown
    from raresim_dist.sweep.ray_executor import RayExecutor

    return RayExecutor(runner.workers, shut_down)


def _leave_running() -> None:
    """A Ray that the caller started is the caller's to end."""
