"""A simulation: the real scheduler and ledger, driving made-up workers on a virtual clock.

No replication is computed. A chunk's moments are drawn from their sampling law, and a task takes its nominal time,
more for a straggler. The clock also moves by the CPU time that the driver really uses, with pickling, and by a fixed
charge for Ray's own handling of each task.
"""

import functools
import heapq
import math
import pickle
import random
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.harness import Comparison
from raresim_dist.estimators.base import Plan
from raresim_dist.statistics.moments import LARGEST_KEPT, Moments
from raresim_dist.statistics.tally import Tally
from raresim_dist.sweep.execution.scheduler import Scheduler
from raresim_dist.sweep.execution.tasks import Outcome, Task, WorkItem
from raresim_dist.sweep.storage.enrol import enrol
from raresim_dist.sweep.storage.ledger import Ledger
from raresim_dist.sweep.storage.setup import Chunking, Setup
from raresim_dist.sweep.study.grid import cells_of
from raresim_dist.sweep.study.settings import Settings
from raresim_dist.sweep.study.study import Study

WORKERS, SPAN = 2000, 300  # and the seconds of work for each
SECONDS_PER_SAMPLE = 1e-6
RAY_SECONDS = 4e-4  # of driver CPU for each task
STRAGGLERS, STRAGGLING = 0.02, 10  # the share of tasks, and how many times as long they take
LOG_RANKS = np.log(np.arange(1, LARGEST_KEPT + 1))
SETUP = Setup(Plan(), Chunking.at(1, SECONDS_PER_SAMPLE), 0.0)


class SimulatedWorkers:
    workers = WORKERS

    def __init__(self) -> None:
        self.now = self.driver_seconds = self.computed = self.tasks = 0.0
        self._random, self._free, self._ending = random.Random(0), [0.0] * WORKERS, list[Any]()
        self._left = time.thread_time()  # when control last went back to the driver

    def share(self, content: Any) -> Any:
        return None

    def submit(self, task: Task) -> None:
        pickle.dumps(task)
        self._account(RAY_SECONDS)
        outcomes = [self._outcome(item) for item in task.items]
        seconds = sum(chunk.seconds for outcome in outcomes for chunk in outcome.chunks.values())
        slowness = STRAGGLING if self._random.random() < STRAGGLERS else 1
        end = max(self.now, self._free[0]) + seconds * slowness + 0.005
        heapq.heapreplace(self._free, end)
        heapq.heappush(self._ending, (end, self.tasks, task, pickle.dumps(outcomes)))
        self.tasks, self.computed, self._left = self.tasks + 1, self.computed + seconds, time.thread_time()

    def collect(self, timeout: float) -> list[Any]:
        self._account(0.0)
        self.now, ended = max(self.now, min(self._ending[0][0], self.now + timeout)), []
        while self._ending and self._ending[0][0] <= self.now:
            _, _, task, outcomes = heapq.heappop(self._ending)
            ended.append((task, pickle.loads(outcomes)))
        return ended

    def saved(self, *_: Any) -> None:
        """It is the scheduler's observer too."""
        self._account(0.0)

    def failed(self, cell: Any, failure: Any) -> None:
        raise AssertionError(failure)

    def _account(self, charge: float) -> None:
        used, self._left = time.thread_time() - self._left + charge, time.thread_time()
        self.now, self.driver_seconds = self.now + used, self.driver_seconds + used

    def _outcome(self, item: WorkItem) -> Outcome:
        chunks = {index: self._chunk(SETUP.chunking.size(index)) for index in item.chunks or [0]}
        return Outcome(("simulated", "none"), None if item.setup else SETUP.stored(), chunks)

    def _chunk(self, n: int) -> Tally:
        """Of `n` standard exponentials."""
        mean, variance = (1 + self._random.gauss(0, math.sqrt(spread / n)) for spread in (1, 8))
        moments = Moments(n, 0, mean, n * variance, 2 * n, 9 * n, n, 0, tuple((math.log(n) - LOG_RANKS).tolist()))
        return Tally({"values": moments}, work=n, seconds=n * SECONDS_PER_SAMPLE)


@functools.cache
def simulated(cells: int) -> dict[str, float]:
    """The work comes in `cells` cells that stop on precision."""
    precision = math.sqrt(SECONDS_PER_SAMPLE * cells / (SPAN * WORKERS))
    budget = [f"budget.relative_error={precision}", "budget.samples=null"]
    study = Study.load(None, [], ["model=mm1_wait", "estimator=siegmund", f"replicates={cells}", *budget])
    with tempfile.TemporaryDirectory() as folder, Ledger.writing(Path(folder, "a")) as ledger:
        unfinished = enrol(cells_of(study), Settings("a", Path(folder)), ledger)
        cluster = SimulatedWorkers()
        Scheduler(unfinished, ledger, cluster, cluster, lambda: cluster.now).run(lambda: False)
        assert ledger.statuses() == {"done": cells}
    return {
        "driver CPU for a task": 1e3 * cluster.driver_seconds / cluster.tasks,
        "work past the stopping point": 100 * (cluster.computed / (SPAN * WORKERS) - 1),
        "workers' time on useful work": 100 * SPAN / cluster.now,
        "cores at which the driver saturates": cluster.computed / cluster.driver_seconds,
    }


def comparisons() -> Iterator[Comparison]:
    for cells in (1, 1000):
        for (figure, value), unit in zip(simulated(cells).items(), ("ms", "%", "%", "cores"), strict=True):
            work = f"simulation of {WORKERS:,} workers on {cells:,} cell{'s' * (cells > 1)}: {figure}"
            yield Comparison(work, "", lambda value=value: value, None, unit, pairs=1, warm_up=False)
