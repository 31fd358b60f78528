"""Reading a SQLite file whose writer may be on another machine, where SQLite's own locks may not reach.

There a write under way looks just like one that a crash left half done, and SQLite would undo it under its writer. So
a reader never opens the file for writing. It checks that nothing was written during each query, and if a write stays
half done, it undoes that in a copy of its own.
"""

import contextlib
import shutil
import sqlite3
import tempfile
import time
from pathlib import Path
from typing import Any

_PATIENCE = 60.0  # seconds to wait for a lock, or for a pause between writes
_LONGEST_COMMIT = 0.5  # seconds; waiting for a commit is cheaper than a copy, but either gives a whole state
_HEADER_BYTES = 100  # SQLite's header, which counts the commits


def connect(path: Path, mode: str) -> sqlite3.Connection:
    return sqlite3.connect(f"{path.resolve().as_uri()}?mode={mode}", uri=True, timeout=_PATIENCE, isolation_level=None)


def journal_of(path: Path) -> Path:
    return path.with_name(f"{path.name}-journal")


def copy_committed(path: Path, copy: Path) -> None:
    """Make `copy` hold what was last committed to `path`, which is left as it is."""
    deadline = time.monotonic() + _PATIENCE
    while True:
        before = _state(path)
        shutil.copy(path, copy)
        if _state(path) == before:
            break
        if time.monotonic() > deadline:
            raise _busy()
    copy.chmod(copy.stat().st_mode | 0o600)
    journal_of(copy).write_bytes(before[0])
    with contextlib.closing(connect(copy, "rw")) as db:
        db.execute("PRAGMA schema_version")  # the first read plays the journal back
    journal_of(copy).unlink(missing_ok=True)


class Reader:
    """Each query sees the file as some commit left it."""

    def __init__(self, path: Path) -> None:
        self._path, self._stack = path.resolve(), contextlib.ExitStack()
        self._copied: tuple[bytes, bytes] | None = None  # the state of the file, while a copy stands in for it
        self._open(self._path)

    def close(self) -> None:
        self._stack.close()

    def all(self, query: str, arguments: tuple[Any, ...]) -> list[Any]:
        if self._is_outdated():
            self._reopen()
        began = time.monotonic()
        while time.monotonic() < began + _PATIENCE:
            try:
                if (rows := self._undisturbed(query, arguments)) is not None:
                    return rows
            except sqlite3.OperationalError as error:
                if error.sqlite_errorcode != sqlite3.SQLITE_READONLY_ROLLBACK:
                    raise
                if time.monotonic() > began + _LONGEST_COMMIT:
                    self._open_copy()
                    continue
                time.sleep(0.01)
            self._reopen()  # its cache may hold pages of two commits
        raise _busy()

    def _is_outdated(self) -> bool:
        """Whether the file has moved on from our copy, or was replaced by a driver that took over."""
        try:
            return self._copied != _state(self._path) if self._copied else self._inode != self._path.stat().st_ino
        except FileNotFoundError:
            return False

    def _undisturbed(self, query: str, arguments: tuple[Any, ...]) -> list[Any] | None:
        """The second look is taken under the query's lock, so where locks work, a writer cannot starve it."""
        version = self._version()
        self._db.execute("BEGIN")
        try:
            rows = self._db.execute(query, arguments).fetchall()
            return rows if self._version() == version else None
        except sqlite3.DatabaseError:
            if self._version() == version:
                raise
            return None
        finally:
            self._db.rollback()

    def _version(self) -> int:
        return self._witness.execute("PRAGMA data_version").fetchall()[0][0]

    def _open(self, path: Path) -> None:
        self._db = self._stack.enter_context(contextlib.closing(connect(path, "ro")))
        self._witness = self._stack.enter_context(contextlib.closing(connect(path, "ro")))
        self._inode = path.stat().st_ino

    def _reopen(self) -> None:
        self.close()
        self._copied = None
        self._open(self._path)

    def _open_copy(self) -> None:
        self.close()
        self._copied = _state(self._path)
        copy = Path(self._stack.enter_context(tempfile.TemporaryDirectory(prefix="raresim"))) / self._path.name
        copy_committed(self._path, copy)
        self._open(copy)


def _state(path: Path) -> tuple[bytes, bytes]:
    """The journal and the header. While both stay the same, the journal can undo whatever is written to the file."""
    try:
        journal = journal_of(path).read_bytes()
    except FileNotFoundError:
        journal = b""
    with path.open("rb") as file:
        return journal, file.read(_HEADER_BYTES)


def _busy() -> sqlite3.OperationalError:
    error = sqlite3.OperationalError("it is written too often to be read from this machine")
    error.sqlite_errorcode = sqlite3.SQLITE_BUSY
    return error
