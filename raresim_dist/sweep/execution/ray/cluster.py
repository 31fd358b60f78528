"""Joining an existing Ray cluster, or saying within a set time why that cannot be done.

`ray.init` can block for many minutes and cannot be interrupted. So a process of its own tries first. Before each
step it prints what it would mean to be stuck there, and its last line is the diagnosis.
"""

import contextlib
import os
import socket
import subprocess
import sys
import time
from collections.abc import Callable, Iterator

import psutil

from raresim_dist.errors import InputError
from raresim_dist.sweep.execution.ray.quiet import connected

_TOKEN = (
    "it does not accept this process's token; copy the head's ~/.ray/auth_token to the same place here, "
    "or set RAY_AUTH_TOKEN or RAY_AUTH_TOKEN_PATH"
)
_NEEDS_TOKEN = "it wants a token, but RAY_AUTH_MODE=disabled is set here; unset that"
_NO_AUTHENTICATION = (
    "its authentication is off, so anyone who can reach it can run code on it; "
    "if that is meant, set RAY_AUTH_MODE=disabled here too"
)


@contextlib.contextmanager
def joined(address: str, patience: float, interrupted: Callable[[], bool]) -> Iterator[None]:
    """Wait up to `patience` seconds for the cluster, which may still be starting."""
    deadline, command = time.monotonic() + patience, [sys.executable, "-P", "-m", __name__, address]
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(command, text=True, **pipes) as trial:  # type: ignore[call-overload]
        while trial.poll() is None and time.monotonic() < deadline and not interrupted():
            time.sleep(0.05)
        waited = "" if trial.poll() is not None else f" within runner.connect_timeout={patience:g} seconds"
        trial.kill()
        diagnosis = ["there was no time to try", *trial.stdout.read().splitlines()][-1]
    if trial.returncode:
        raise InputError("runner.address", f"could not join {address}{waited}: {diagnosis}")
    with connected({}, address=address):
        yield


def _try_joining(address: str, say: Callable[[str], None]) -> bool:
    if address != "auto":
        host, _, port = address.rpartition(":")
        say("nothing answers there; start the head or correct the address, or use runner=local for this machine")
        _wait_for(lambda: _listens(host.strip("[]"), int(port)))
    say(
        "no Ray node runs on this machine; run raresim on the head, or first make this machine a node with "
        f"`ray start --num-cpus=0 --address={'HOST:PORT' if address == 'auto' else address}`"
    )
    _wait_for(lambda: any(process.info["name"] == "raylet" for process in psutil.process_iter(["name"])))
    say("what answers there is not the head of a Ray cluster that this machine is a node of, or it is very slow")
    try:
        with connected({}, address=address):
            return True
    except Exception as error:
        if type(error).__name__ != "AuthenticationError":
            say(" ".join(str(error).split()))
            return False
    if os.environ.get("RAY_AUTH_MODE", "").lower() == "disabled":
        say(_NEEDS_TOKEN)
        return False
    say(_TOKEN)
    # Ray's error does not tell a missing token from a cluster that has none. The sweep never goes on in this way.
    with contextlib.suppress(Exception), connected({"RAY_AUTH_MODE": "disabled"}, address=address):
        say(_NO_AUTHENTICATION)
    return False


def _listens(host: str, port: int) -> bool:
    try:
        socket.create_connection((host, port), timeout=5).close()
    except OSError:
        return False
    return True


def _wait_for(condition: Callable[[], bool]) -> None:
    driver = os.getppid()
    while not condition():
        if os.getppid() != driver:
            sys.exit(1)
        time.sleep(0.5)


if __name__ == "__main__":
    to_driver = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # Ray's own logs
    sys.exit(not _try_joining(sys.argv[1], lambda line: print(line, file=to_driver, flush=True)))
