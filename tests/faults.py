"""Estimators that go wrong on purpose. Workers import them by this module's name."""

import os
import signal
import time
from dataclasses import dataclass
from pathlib import Path

from raresim_dist.estimators import Siegmund


@dataclass(frozen=True)
class Faulty(Siegmund):
    """Siegmund, but at level 7 it raises, kills its worker or hangs: always, or until the file `once` exists."""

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
            raise ZeroDivisionError("on purpose")
        return super().sample(model, plan, rng, n)


def config_dir(folder):
    """A folder for --config-dir in which the estimator is called `faulty`."""
    (folder / "conf/estimator").mkdir(parents=True)
    (folder / "conf/estimator/faulty.yaml").write_text("_target_: tests.faults.Faulty")
    return folder / "conf"
