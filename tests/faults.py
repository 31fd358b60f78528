"""Estimators that go wrong on purpose. Workers import them by this module's name."""

import contextlib
import ctypes
import os
import signal
import time
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from raresim_dist.estimators import Siegmund

BRAKE, BRAKED_SECONDS = "RARESIM_TEST_BRAKE", 0.2


@dataclass(frozen=True)
class Faulty(Siegmund):
    """Siegmund, but at level 7 it raises, kills, hangs or deadlocks: always, or until the file `once` exists."""

    fault: str = "raise"
    once: str | None = None

    def sample(self, model, plan, rng, n):
        if model.level == 7 and not (self.once and Path(self.once).exists()):
            if self.once:
                Path(self.once).touch()
            if self.fault == "kill":
                os.kill(os.getpid(), signal.SIGKILL)
            if self.fault == "hang":
                time.sleep(3600)
            if self.fault == "deadlock":  # in C and with the GIL held, where no signal handler can run
                mutex = ctypes.create_string_buffer(64)
                while True:
                    ctypes.PyDLL(None).pthread_mutex_lock(mutex)
            raise ZeroDivisionError("on purpose")
        return super().sample(model, plan, rng, n)


@dataclass(frozen=True)
class Braked(Siegmund):
    """Siegmund in small chunks. While the file that BRAKE names exists, each takes a while and adds a byte to it.

    A test can thus keep a sweep going for as long as it needs, at little cost in CPU, and then let it finish.
    """

    def prepare(self, model, rng):
        return replace(super().prepare(model, rng), work_per_sample=4e4, seconds_per_work=1e-8)

    def sample(self, model, plan, rng, n):
        with contextlib.suppress(FileNotFoundError):
            brake = os.open(os.environ.get(BRAKE, ""), os.O_WRONLY | os.O_APPEND)
            os.write(brake, b".")
            os.close(brake)
            time.sleep(BRAKED_SECONDS)
        return super().sample(model, plan, rng, n)


@dataclass(frozen=True)
class Bulky(Siegmund):
    """Siegmund, but at level 7 its plan takes 100,000 bytes more."""

    def prepare(self, model, rng):
        plan = super().prepare(model, rng)
        return replace(plan, data=plan.data | {"ballast": np.zeros(12_500)}) if model.level == 7 else plan


def config_dir(folder):
    """A folder for --config-dir in which the estimators are called `faulty` and `braked`."""
    (folder / "conf/estimator").mkdir(parents=True)
    (folder / "conf/estimator/faulty.yaml").write_text("_target_: tests.faults.Faulty")
    (folder / "conf/estimator/braked.yaml").write_text("_target_: tests.faults.Braked")
    return folder / "conf"
