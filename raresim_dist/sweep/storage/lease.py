"""A lock that holds between machines on any shared disk, and that a dead process cannot keep.

`flock` is taken first: it refuses a rival at once wherever it reaches, and it is all that the first release takes. On
some cluster file systems it stays on one node, so the holder also keeps a *lease*: a file beside the lock that names
it, with a heartbeat count that it raises every second. A rival watches that count, by its own stopwatch, so clocks
need not agree. If it stands still for long enough, the rival deletes the lease, and that tells a holder who was only
suspended that it has lost.
"""

import contextlib
import errno
import fcntl
import glob
import json
import logging
import os
import random
import socket
import threading
import time
import uuid
from collections.abc import Iterator
from dataclasses import asdict, dataclass
from pathlib import Path

import psutil

HEARTBEAT = 1.0  # seconds
EXPIRY = 30.0  # seconds without a heartbeat; long enough for a file server that stalls, short beside a queue's wait
SHORT_EXPIRY = 4.0  # for a lease that was most likely left by a restart of this host, or came with a copy of the folder
_POLL = 0.05


@dataclass(frozen=True)
class Holder:
    host: str
    process_table: str  # which boot of the host, and which namespace; empty if unknown
    pid: int
    device: int  # of the folder; only the inode is the same from every host
    inode: int

    @classmethod
    def this_process(cls, folder: Path) -> "Holder":
        try:
            boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
            process_table = f"{boot} {Path('/proc/self/ns/pid').readlink()}"
        except OSError:
            process_table = ""
        status = folder.stat()
        return cls(socket.gethostname(), process_table, os.getpid(), status.st_dev, status.st_ino)

    @classmethod
    def named_in(cls, content: bytes) -> "Holder | None":
        try:
            return cls(**json.loads(content.partition(b"\n")[2]))
        except (ValueError, TypeError):
            return None


class Lease:
    """The right to write what the lock file `path` guards. Use it in a `with`, and `acquire` it there."""

    def __init__(self, path: Path) -> None:
        self._path = path.absolute()
        self._file = self._path.with_name(f"{path.name}.{uuid.uuid4().hex}")
        self._stack = contextlib.ExitStack()
        self.rival: Holder | None = None  # who kept us out, if that is known
        self.displaced = False  # whether an earlier holder may still wake up

    def __enter__(self) -> "Lease":
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def acquire(self, patience: float) -> bool:
        """Wait `patience` seconds for a live holder to finish, and for a silent one until its lease expires."""
        deadline = time.monotonic() + patience
        if not self._flock(deadline):
            return False
        self._stack.callback(self._withdraw)
        while (expired := self._outwait(deadline)) is not None:
            # Of two that come at once, at least one sees the other, since each writes before it looks.
            self._file.write_bytes(_count(0) + json.dumps(asdict(Holder.this_process(self._path.parent))).encode())
            others = _leases(self._path)
            others.pop(self._file, None)
            if others.items() <= expired.items():
                self.displaced = any(_expiry(content, self._path.parent) for content in others.values())
                for file in others:
                    file.unlink(missing_ok=True)
                self._start_heartbeat()
                return True
            self._withdraw()
            time.sleep(random.SystemRandom().uniform(0, 10 * _POLL))
        return False

    def is_held(self) -> bool:
        return _read(self._file) is not None

    def _flock(self, deadline: float) -> bool:
        file = self._stack.enter_context(self._path.open("a"))
        while True:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
                return True
            except BlockingIOError:
                if time.monotonic() >= deadline:
                    return False
                time.sleep(_POLL)

    def _outwait(self, deadline: float) -> dict[Path, bytes] | None:
        """The leases of others once all have expired, or None on a heartbeat after the deadline."""
        seen, since, announced = _leases(self._path), time.monotonic(), False
        while True:
            now = time.monotonic()  # before the look, in case this process is suspended in between
            found = _leases(self._path)
            if not found.items() <= seen.items():
                beating = [content for file, content in found.items() if seen.get(file, content) != content]
                if beating and now >= deadline:
                    self.rival = Holder.named_in(beating[0])
                    return None
                seen, since = found, time.monotonic()
            left = since + max((_expiry(content, self._path.parent) for content in found.values()), default=0) - now
            if left <= 0 or not found:
                return found
            if now > since + SHORT_EXPIRY and not announced:
                message = "%s is held by a process elsewhere that has fallen silent; taking over in %.0f seconds"
                logging.getLogger(__name__).warning(message, self._path, left)
                announced = True
            time.sleep(_POLL)

    def _start_heartbeat(self) -> None:
        stop = threading.Event()

        def beat() -> None:
            beats = 0
            while not stop.wait(HEARTBEAT):
                beats += 1
                with contextlib.suppress(OSError), self._file.open("r+b") as file:  # never brings a lost lease back
                    file.write(_count(beats))

        thread = threading.Thread(target=beat, name="raresim heartbeat", daemon=True)
        thread.start()
        self._stack.callback(thread.join)
        self._stack.callback(stop.set)

    def _withdraw(self) -> None:
        with contextlib.suppress(OSError):
            self._file.unlink()


@contextlib.contextmanager
def locked(path: Path, patience: float) -> Iterator[bool]:
    """Try for `patience` seconds to hold the lock. Yields whether it is held."""
    with Lease(path) as lease:
        yield lease.acquire(patience)


def is_locked(path: Path) -> bool:
    """Whether a live process holds the lock. It writes nothing, and may watch a lease for a few seconds."""
    try:
        with path.open() as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except BlockingIOError:
        return True
    except OSError:
        pass
    deadline = time.monotonic() + SHORT_EXPIRY
    with contextlib.suppress(OSError):
        watched = {file: content for file, content in _leases(path).items() if _expiry(content, path.parent)}
        while watched and time.monotonic() < deadline:
            time.sleep(_POLL)
            found = {file: content for file in watched if (content := _read(file)) is not None}
            if not found.items() <= watched.items():
                return True
            watched = found
    return False


def _expiry(content: bytes, folder: Path) -> float:
    """For how many seconds a lease must stand still. It is 0 if its holder is known not to be writing this folder."""
    holder, we = Holder.named_in(content), Holder.this_process(folder)
    if holder is None:
        return SHORT_EXPIRY
    if we.process_table and (holder.host, holder.process_table) == (we.host, we.process_table):
        is_copy = holder.device == we.device and holder.inode != we.inode  # another device may be a second mount
        if is_copy or not _is_alive(holder.pid):
            return 0.0
    if holder.host == we.host or holder.inode != we.inode:
        return SHORT_EXPIRY
    return EXPIRY


def _is_alive(pid: int) -> bool:
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return psutil.pid_exists(pid)  # another user's process may be hidden


def _count(beats: int) -> bytes:
    return b"%012d\n" % beats


def _leases(path: Path) -> dict[Path, bytes]:
    files = path.parent.glob(f"{glob.escape(path.name)}.{'[0-9a-f]' * 32}")
    return {file: content for file in files if (content := _read(file)) is not None}


def _read(file: Path) -> bytes | None:
    """Opening a file makes a network file system ask its server, where a `stat` may be answered from a cache."""
    try:
        return file.read_bytes()
    except OSError as error:
        if error.errno in (errno.ENOENT, errno.ESTALE):
            return None
        raise
