"""Tasks as Ray remote tasks. Placing them, and retrying those whose worker or node dies, is left to Ray."""

import functools
import pickle
import time
from collections.abc import Callable
from typing import Any

import cloudpickle
import ray

from raresim_dist.sweep.executor import Lost, Returned
from raresim_dist.sweep.worker import Outcome, Task, run_task

_INLINE_BYTES = 20_000  # anything larger goes through the object store, to each node once
_RETRIES = 2


def raresim_task(task: Task) -> list[Outcome]:
    return run_task(task)


def _from_store(reference: Any) -> Any:
    return pickle.loads(ray.get(reference))


class RayExecutor:
    """Uses the Ray that this process is connected to. `shut_down` is called on closing."""

    def __init__(self, most_workers: int | None, shut_down: Callable[[], None]) -> None:
        self._remote = ray.remote(num_cpus=1, max_retries=_RETRIES)(raresim_task)
        self._most_workers, self._shut_down = most_workers, shut_down
        self._running: dict[Any, Task] = {}
        self._cpus, self._counted = 1, -float("inf")

    @property
    def workers(self) -> int:
        if time.monotonic() > self._counted + 5:  # nodes come and go
            self._cpus, self._counted = max(int(ray.cluster_resources().get("CPU", 0)), 1), time.monotonic()
        return min(self._cpus, self._most_workers or self._cpus)

    def share(self, content: Any) -> Callable[[], Any]:
        packed = cloudpickle.dumps(content)
        if len(packed) <= _INLINE_BYTES:
            return functools.partial(pickle.loads, packed)
        return functools.partial(_from_store, ray.put(packed))

    def submit(self, task: Task) -> None:
        self._running[self._remote.remote(task)] = task

    def collect(self, timeout: float) -> list[Returned]:
        running = list(self._running)
        if not ray.wait(running, timeout=timeout)[0]:
            return []
        ended, _ = ray.wait(running, num_returns=len(running), timeout=0)
        return [(self._running.pop(reference), self._result(reference)) for reference in ended]

    def close(self) -> None:
        self._shut_down()

    @staticmethod
    def _result(reference: Any) -> list[Outcome] | Lost:
        try:
            return ray.get(reference)
        except ray.exceptions.WorkerCrashedError:
            return Lost(f"its worker process died {_RETRIES + 1} times in a row")
        except ray.exceptions.RayError as error:
            gone = isinstance(error, ray.exceptions.NodeDiedError | ray.exceptions.ObjectLostError)
            return Lost(str(error).strip().splitlines()[-1], blameless=gone)
