"""The process that keeps MLflow in step with a ledger while a sweep runs.

MLflow is slow and may be down, so it has a process of its own that only reads the ledger. The driver talks to it
through standard input: the line "finish" asks for everything to be shown, and the end of input without it means
that the driver was interrupted or has died, so that no run may be left marked as running.
"""

import contextlib
import os
import select
import signal
import subprocess
import sys
import threading
import time
import urllib.parse
from collections.abc import Callable
from pathlib import Path

from raresim_dist.reporting.mlflow_store import connect
from raresim_dist.sweep.ledger import Ledger, locked
from raresim_dist.sweep.secrets import HIDDEN, passwords_in, without_password

_POLL, _RETRY, _LAST_WORDS = 2.0, 15.0, 2.0  # seconds


class Tracker:
    """The driver's handle on the process. `warn` is called with anything that it has to say."""

    def __init__(self, folder: Path, uri: str, warn: Callable[[str], None]) -> None:
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, str(folder)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            text=True,
            env=os.environ | {"MLFLOW_TRACKING_URI": uri},  # a password would show in the arguments
        )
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
        self._relay.join(20)
        self._process.kill()
        self._process.wait()

    def _listen(self, warn: Callable[[str], None]) -> None:
        assert self._process.stdout
        with self._process.stdout as lines:
            for line in lines:
                warn(line.rstrip())


class _Orders:
    """What the driver has said so far."""

    finish = gone = False

    def listen(self, seconds: float) -> None:
        if not self.gone and select.select([0], [], [], seconds)[0]:
            heard = os.read(0, 64)
            self.finish, self.gone = self.finish or bool(heard), not heard


def _follow(folder: Path, uri: str, orders: _Orders) -> None:
    client = connect(uri)
    from raresim_dist.reporting.mlflow_runs import Mirror

    with Ledger.reading(folder) as ledger, locked(folder / "tracker.lock", patience=60) as held:
        if not held:
            raise TimeoutError("an earlier process is still writing this sweep to it")
        mirror, revision, deadline = Mirror(client, ledger, folder.name), 0, float("inf")
        while True:
            last_pass = orders.finish or orders.gone
            changed = ledger.changed_since(revision)
            revision = changed[-1][0] if changed else revision
            keys = [key for _, key in changed] + mirror.review(now=last_pass)
            for start in range(0, len(keys), mirror.batch_size):
                orders.listen(0)
                deadline = min(deadline, time.monotonic() + _LAST_WORDS) if orders.gone else deadline
                if time.monotonic() > deadline:
                    break
                mirror.show_all(keys[start : start + mirror.batch_size], running=not (orders.finish or orders.gone))
            if last_pass or time.monotonic() > deadline:
                break
            orders.listen(0 if orders.finish else _POLL)
        mirror.show_all(mirror.marked_running(), running=False)
        if not orders.gone:
            mirror.summarise()


def warning(uri: str, error: Exception) -> str:
    """An error may quote the password apart from its URI, or as it is after decoding."""
    cause = " ".join(str(error).split())
    for password in passwords_in(uri):
        cause = cause.replace(password, HIDDEN).replace(urllib.parse.unquote(password), HIDDEN)
    cure = "No result is lost, and `raresim resume` fills it in later."
    if HIDDEN in passwords_in(uri):
        cure += " The password was not stored, so give the whole URI in MLFLOW_TRACKING_URI or as tracking.uri."
    return f"Warning: MLflow at {without_password(uri)} failed: {without_password(cause)[:200]}. {cure}"


def main() -> None:
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGUSR1):
        signal.signal(number, signal.SIG_IGN)  # the driver decides when we end
    to_driver, sys.stdout = sys.stdout, sys.stderr  # MLflow prints links
    folder, uri, orders, warned = Path(sys.argv[1]), os.environ["MLFLOW_TRACKING_URI"], _Orders(), False
    while True:
        last_try = orders.finish or orders.gone
        try:
            return _follow(folder, uri, orders)
        except Exception as error:
            if not warned:
                with contextlib.suppress(BrokenPipeError):
                    print(warning(uri, error), file=to_driver, flush=True)
            warned = True
        if last_try:
            return None
        orders.listen(0 if orders.finish else _RETRY)


if __name__ == "__main__":
    main()
