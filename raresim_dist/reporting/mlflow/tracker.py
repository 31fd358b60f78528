"""The process that keeps MLflow in step with a ledger while a sweep runs.

MLflow is slow and may be down, so it has a process of its own that only reads the ledger. The driver talks to it
through standard input: the line "finish" asks for everything to be shown, and the end of input without it means
that the driver was interrupted or has died, so that no run may be left marked as running. The process answers with
lines for the user, and with the line "gave up" after a permanent failure.
"""

import contextlib
import functools
import os
import select
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable
from pathlib import Path

from raresim_dist.reporting.mlflow.errors import cure_for, warning
from raresim_dist.sweep.storage.lease import locked
from raresim_dist.sweep.storage.ledger import Ledger

# In seconds, and all judgements between a fresh view and the load on the store or the user's patience.
_POLL = 2.0  # between two looks at the ledger
_RETRY = 15.0  # after a failure that may pass
_GRACE = 2.0  # to go on writing once the driver is gone
_CLOSING = 20.0  # before the driver kills the process; longer than one call to a server may take
_HANDOVER = 60.0  # for the process of an earlier run to end

_GAVE_UP = "gave up"


class Tracker:
    """The driver's handle on the process. `warn` is called with anything that it has to say."""

    def __init__(self, folder: Path, uri: str, warn: Callable[[str], None], experiment: str | None = None) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, str(folder), experiment or ""],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            text=True,
            env=os.environ | {"MLFLOW_TRACKING_URI": uri},  # a secret would show in the arguments
        )
        self.gave_up = False
        self._relay = threading.Thread(target=self._listen, args=(warn,), daemon=True)
        self._relay.start()

    def close(self, interrupted: Callable[[], bool]) -> None:
        """Wait until MLflow shows everything or, once `interrupted`, only until no run is marked as running."""
        assert self._process.stdin
        with contextlib.suppress(BrokenPipeError):
            if not interrupted():
                print("finish", file=self._process.stdin, flush=True)
            while self._relay.is_alive() and not interrupted():
                self._relay.join(0.1)
        with contextlib.suppress(BrokenPipeError):
            self._process.stdin.close()
        self._relay.join(_CLOSING)
        self._process.kill()
        self._process.wait()

    def _listen(self, warn: Callable[[str], None]) -> None:
        assert self._process.stdout
        with self._process.stdout as lines:
            for line in lines:
                if line.rstrip() == _GAVE_UP:
                    self.gave_up = True
                else:
                    warn(line.rstrip())


class _DriverPipe:
    """What the driver has said so far."""

    finish = gone = False

    def listen(self, seconds: float) -> None:
        if not self.gone and select.select([0], [], [], seconds)[0]:
            heard = os.read(0, 64)
            self.finish, self.gone = self.finish or bool(heard), not heard


def _follow(folder: Path, uri: str, experiment: str | None, driver: _DriverPipe, say: Callable[[str], None]) -> None:
    from raresim_dist.reporting.mlflow.mirror import Mirror
    from raresim_dist.reporting.mlflow.store import connect

    client = connect(uri)
    with Ledger.reading(folder) as ledger, locked(folder / "tracker.lock", patience=_HANDOVER) as held:
        if not held:
            raise TimeoutError("an earlier process is still writing this sweep to it")
        mirror, revision, deadline = Mirror(client, ledger, folder.name, experiment), 0, float("inf")
        if mirror.notice:
            say(mirror.notice)
        while True:
            last_pass = driver.finish or driver.gone
            changed = ledger.changed_since(revision)
            revision = changed[-1][0] if changed else revision
            keys = [key for _, key in changed] + mirror.review(now=last_pass)
            for start in range(0, len(keys), mirror.batch_size):
                driver.listen(0)
                deadline = min(deadline, time.monotonic() + _GRACE) if driver.gone else deadline
                if time.monotonic() > deadline:
                    break
                mirror.show_all(keys[start : start + mirror.batch_size], running=not (driver.finish or driver.gone))
            if last_pass or time.monotonic() > deadline:
                break
            driver.listen(0 if driver.finish else _POLL)
        mirror.show_all(mirror.marked_running(), running=False)
        if not driver.gone:
            mirror.summarise()


def main() -> None:
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGUSR1):
        signal.signal(number, signal.SIG_IGN)  # the driver decides when we end
    to_driver, sys.stdout = sys.stdout, sys.stderr  # MLflow prints links
    folder, uri, experiment = Path(sys.argv[1]), os.environ["MLFLOW_TRACKING_URI"], sys.argv[2] or None
    driver, warned = _DriverPipe(), False

    @functools.cache  # each thing once
    def say(text: str) -> None:
        with contextlib.suppress(BrokenPipeError):
            print(text, file=to_driver, flush=True)

    while True:
        last_try = driver.finish or driver.gone
        try:
            return _follow(folder, uri, experiment, driver, say)
        except Exception as error:
            if cure_for(error):
                say(warning(uri, error))
                return say(_GAVE_UP)
            if not warned:
                say(warning(uri, error))
            warned = True
        if last_try:
            return None
        driver.listen(0 if driver.finish else _RETRY)


if __name__ == "__main__":
    main()
