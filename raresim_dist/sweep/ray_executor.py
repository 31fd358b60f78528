"""Tasks as Ray remote tasks. Placing them, and retrying those whose worker or node dies, is left to Ray."""

import functools
import math
import pickle
import time
from collections import deque
from collections.abc import Callable
from typing import Any

import ray

from raresim_dist.errors import RunError
from raresim_dist.sweep.executor import Lost, Returned
from raresim_dist.sweep.loading import pickled_by_value
from raresim_dist.sweep.ray_task import entry_point, packed
from raresim_dist.sweep.release import release
from raresim_dist.sweep.settings import Runner
from raresim_dist.sweep.tasks import Outcome, Task

_INLINE_BYTES = 20_000  # anything larger goes through the object store, to each node once
_RETRIES = 2
_COUNT_EVERY = 2.0  # seconds; nodes come and go


def _from_store(reference: Any) -> Any:
    return pickle.loads(ray.get(reference))


class RayExecutor:
    """Uses the Ray that this process is connected to. A `private` one was started for this sweep, to its size."""

    def __init__(self, runner: Runner, private: bool, warn: Callable[[str], None]) -> None:
        self._timeout, self._warn = runner.timeout, warn
        self._most_running = math.inf if private else runner.workers or math.inf
        function = entry_point(None if private else release(), runner.timeout)
        self._anywhere = self._remote = ray.remote(num_cpus=1, max_retries=_RETRIES)(function)
        self._held: deque[Task] = deque()
        self._running: dict[Any, Task] = {}
        self._refused: set[str] = set()  # nodes
        self._count_every = math.inf if private else _COUNT_EVERY
        self._count()

    @property
    def workers(self) -> int:
        if time.monotonic() > self._counted + self._count_every:
            self._count()
        return int(min(self._cpus, self._most_running))

    def share(self, content: Any) -> Callable[[], Any]:
        content = pickled_by_value(content)
        if len(content) <= _INLINE_BYTES:
            return functools.partial(pickle.loads, content)
        return functools.partial(_from_store, ray.put(content))

    def submit(self, task: Task) -> None:
        self._held.append(task)
        self._send()

    def collect(self, timeout: float) -> list[Returned]:
        running = list(self._running)
        if not ray.wait(running, timeout=timeout)[0]:
            return []
        ended, _ = ray.wait(running, num_returns=len(running), timeout=0)
        returned = [(self._running.pop(reference), self._result(reference)) for reference in ended]
        self._send()
        return returned

    def _send(self) -> None:
        while self._held and len(self._running) < self._most_running:
            task = self._held.popleft()
            self._running[self._remote.remote(*packed(task))] = task

    def _count(self) -> None:
        try:
            nodes = [node for node in ray.nodes() if node["Alive"] and node["NodeID"] not in self._refused]
        except (ray.exceptions.RayError, ConnectionError):
            raise _gone("its head") from None
        self._cpus, self._counted = sum(int(node["Resources"].get("CPU", 0)) for node in nodes), time.monotonic()

    def _result(self, reference: Any) -> list[Outcome] | Lost:
        errors = ray.exceptions
        try:
            result = ray.get(reference)
        except errors.LocalRayletDiedError:
            raise _gone("its node on this machine") from None
        except (errors.NodeDiedError, errors.ObjectLostError):
            return Lost("its node went away", blameless=True)
        except errors.WorkerCrashedError:
            hung = f", or hung in compiled code past runner.timeout={self._timeout:g}" if self._timeout else ""
            return Lost(f"its worker process died {_RETRIES + 1} times in a row{hung}")
        except errors.OutOfMemoryError:
            return Lost("its worker ran out of memory; use fewer workers on each machine, or larger machines")
        except errors.RayError as error:
            return Lost(str(error).strip().splitlines()[-1], details=str(error))
        return self._refuse(**result) if isinstance(result, dict) else result

    def _refuse(self, node: str, host: str, found: str) -> Lost:
        """Keep all further tasks off a node."""
        problem = f"the worker on {host} has {found}, but this is {release()}"
        if node not in self._refused:
            self._refused.add(node)
            self._remote = self._anywhere.options(label_selector={"ray.io/node-id": f"!in({','.join(self._refused)})"})
            self._count()
            if not self._cpus:
                raise RunError(f"{problem}, and no other worker is left; install the same on every node, and resume")
            self._warn(f"Warning: {problem}, so it gets no work.")
        return Lost(problem, blameless=True)


def _gone(part: str) -> RunError:
    return RunError(f"Ray has lost {part}; what was done is saved, so start it again if it is a cluster, and resume")
