"""The record of a sweep: one SQLite file that one driver writes and anyone may read. docs/ledger.md has the format.

It uses SQLite's rollback journal and not its write-ahead log, which is unsafe on network file systems.
"""

import errno
import json
import os
import sqlite3
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

from raresim_dist.errors import InputError, RunError, suggest
from raresim_dist.sweep.storage import migration
from raresim_dist.sweep.storage.lease import Lease, is_locked
from raresim_dist.sweep.storage.mounts import lock_problem
from raresim_dist.sweep.storage.snapshots import Reader, connect, copy_committed, journal_of

FILE, FORMAT = "ledger.db", 2
_LOCK = "driver.lock"
_APPLICATION = 0x5253494D  # "RSIM"
_DAMAGE = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB, sqlite3.SQLITE_ERROR)  # the last is a missing table, say
_CALLS = """CREATE TABLE calls (position INTEGER PRIMARY KEY, key TEXT UNIQUE NOT NULL, function TEXT NOT NULL,
                    title TEXT NOT NULL, seconds REAL NOT NULL, inputs TEXT NOT NULL, result TEXT NOT NULL,
                    error TEXT)"""
_SCHEMA = f"""
PRAGMA application_id = {_APPLICATION};
PRAGMA user_version = {FORMAT};
BEGIN;
CREATE TABLE notes (name TEXT PRIMARY KEY, value TEXT NOT NULL);
CREATE TABLE cells (position INTEGER PRIMARY KEY, key TEXT UNIQUE NOT NULL, revision INTEGER NOT NULL,
                    status TEXT NOT NULL, config TEXT NOT NULL, row TEXT NOT NULL, progress TEXT);
CREATE INDEX cells_by_revision ON cells (revision);
CREATE TABLE setups (key TEXT PRIMARY KEY, data TEXT NOT NULL, arrays BLOB NOT NULL);
CREATE TABLE chunks (key TEXT, number INTEGER, tally TEXT NOT NULL, PRIMARY KEY (key, number));
CREATE TABLE evaluations (key TEXT, stage INTEGER, call TEXT, seconds REAL NOT NULL, result TEXT NOT NULL,
                          PRIMARY KEY (key, stage, call));
{_CALLS};
COMMIT;
"""


def names_in(results_dir: Path) -> list[str]:
    return sorted(path.parent.name for path in results_dir.glob(f"*/{FILE}"))


def is_running(folder: Path) -> bool:
    return is_locked(folder / _LOCK)


class Ledger:
    """Everything goes in and comes out as plain data. Without the driver's `lease`, it can only be read."""

    def __init__(self, path: Path, lease: Lease | None = None) -> None:
        self.path, self._lease = path, lease
        with self._explained():
            self._reader = None if lease else Reader(path)
            self._db = connect(path, "rw" if lease else "ro")
        try:
            self._check_format()
            self._revision = self._all("SELECT coalesce(max(revision), 0) FROM cells")[0][0]
        except BaseException:
            self.close()
            raise

    @classmethod
    @contextmanager
    def reading(cls, folder: Path) -> Iterator["Ledger"]:
        if not (folder / FILE).is_file():
            names = names_in(folder.parent)
            cure = suggest(folder.name, names) if names else "it holds none; check --results-dir"
            raise InputError("name", f"there is no sweep named {folder.name!r} in {folder.parent}; {cure}")
        with closing(cls(folder / FILE)) as ledger:
            yield ledger

    @classmethod
    @contextmanager
    def writing(cls, folder: Path) -> Iterator["Ledger"]:
        """Open the ledger as its one driver, and create it if need be."""
        if problem := lock_problem(folder):
            raise _unsafe(problem)
        with ExitStack() as stack:
            try:
                folder.mkdir(parents=True, exist_ok=True)
                lease = stack.enter_context(Lease(folder / _LOCK))
                if not lease.acquire(patience=0.3):  # `status` holds it briefly
                    rival = f"process {lease.rival.pid} on {lease.rival.host}" if lease.rival else "another process"
                    raise InputError("name", f"{folder.name!r} is being run by {rival}; wait, or use another name")
                if not (folder / FILE).exists():
                    _create(folder / FILE)
                elif lease.displaced:
                    _fence(folder / FILE)
            except (OSError, sqlite3.Error) as error:
                if isinstance(error, OSError) and error.errno in (errno.ENOLCK, errno.ENOSYS, errno.EOPNOTSUPP):
                    raise _unsafe(f"{folder} cannot be locked ({error.strerror})") from None
                raise InputError("results_dir", f"cannot write to {folder}: {error}; choose another folder") from None
            ledger = stack.enter_context(closing(cls(folder / FILE, lease)))
            if (finding := ledger._all("PRAGMA quick_check(1)")[0][0]) != "ok":
                raise ledger._damaged(finding)
            ledger._migrate()
            yield ledger

    def close(self) -> None:
        self._db.close()
        if self._reader:
            self._reader.close()

    @property
    def largest_record(self) -> int:
        """In bytes; a limit of SQLite's."""
        return self._db.getlimit(sqlite3.SQLITE_LIMIT_LENGTH)

    def note(self, name: str) -> Any:
        found = self._all("SELECT value FROM notes WHERE name = ?", name)
        return self._parsed(found[0][0]) if found else None

    def rows(self) -> list[dict[str, Any]]:
        return [self._parsed(row, migration.row) for (row,) in self._all("SELECT row FROM cells ORDER BY position")]

    def configs(self) -> dict[str, tuple[str, dict[str, Any]]]:
        """The status and the resolved config of each cell."""
        found = self._all("SELECT key, status, config FROM cells ORDER BY position")
        return {key: (status, self._parsed(config, migration.config)) for key, status, config in found}

    def statuses(self) -> dict[str, int]:
        """How many cells have each status. An outdated one counts only as that."""
        state = "CASE WHEN json_extract(row, '$.outdated') THEN 'outdated' ELSE status END"
        return dict(self._all(f"SELECT {state}, count(*) FROM cells GROUP BY 1"))

    def changed_since(self, revision: int) -> list[tuple[int, str]]:
        return self._all("SELECT revision, key FROM cells WHERE revision > ? ORDER BY revision", revision)

    def cell(self, key: str) -> tuple[dict[str, Any], dict[str, Any], dict[str, Any] | None]:
        """The config, the row and the progress."""
        config, row, progress = self._all("SELECT config, row, progress FROM cells WHERE key = ?", key)[0]
        config, row = self._parsed(config, migration.config), self._parsed(row, migration.row)
        return config, row, progress and self._parsed(progress, migration.progress)

    def setup(self, key: str) -> tuple[str, bytes] | None:
        for data, arrays in self._all("SELECT data, arrays FROM setups WHERE key = ?", key):
            return data if self._format == FORMAT else json.dumps(self._parsed(data, migration.setup)), arrays
        return None

    def chunks(self, key: str) -> dict[int, Any]:
        found = self._all("SELECT number, tally FROM chunks WHERE key = ?", key)
        return {number: self._parsed(tally, migration.tally) for number, tally in found}

    def evaluations(self, key: str) -> list[tuple[int, str, float, list[float]]]:
        """The slow calls of work that is under way: its chunk or −1, a hash of the call, CPU seconds, and values."""
        found = self._all("SELECT stage, call, seconds, result FROM evaluations WHERE key = ?", key)
        return [(stage, call, seconds, self._parsed(result)) for stage, call, seconds, result in found]

    def calls(self, keys: Sequence[str] | None = None) -> list[dict[str, Any]]:
        """The paid calls with these `keys`, or all, in the order in which they were saved."""
        if keys is None and not self._has_calls():
            return []
        query = "SELECT key, function, title, seconds, inputs, result, error FROM calls"
        if keys is None:
            found = self._all(f"{query} ORDER BY position")
        else:
            found = self._all(f"{query} WHERE key IN (SELECT value FROM json_each(?))", json.dumps(keys))
        return [
            {"key": key, "function": function, "title": title, "seconds": seconds, "inputs": self._parsed(inputs),
             "result": self._parsed(result), "error": error and self._parsed(error)}
            for key, function, title, seconds, inputs, result, error in found
        ]  # fmt: skip

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """All the writes inside happen, or none."""
        self._check_lease()
        with self._explained(), self._db:
            self._db.execute("BEGIN IMMEDIATE")
            yield
            self._check_lease()

    def write_note(self, name: str, value: Any) -> None:
        self._db.execute("REPLACE INTO notes VALUES (?, ?)", (name, json.dumps(value)))

    def write_cell(self, config: Mapping[str, Any], row: Mapping[str, Any], progress: Any = None) -> None:
        """Add a cell or bring it up to date. Without `progress`, the stored one stays."""
        self._revision += 1
        self._db.execute(
            """INSERT INTO cells (key, revision, status, config, row, progress) VALUES (?, ?, ?, ?, ?, ?)
               ON CONFLICT (key) DO UPDATE
               SET revision = excluded.revision, status = excluded.status, config = excluded.config,
                   row = excluded.row, progress = coalesce(excluded.progress, progress)""",
            (row["cell"], self._revision, row["status"], json.dumps(config), json.dumps(row, allow_nan=False),
             progress and json.dumps(progress)),
        )  # fmt: skip

    def write_setup(self, key: str, stored: tuple[str, bytes]) -> None:
        self._db.execute("REPLACE INTO setups VALUES (?, ?, ?)", (key, *stored))

    def write_chunks(self, key: str, merged: int, loose: Iterable[tuple[int, Any]]) -> None:
        """Store chunks beyond the prefix, and drop those that the prefix now holds."""
        self._db.execute("DELETE FROM chunks WHERE key = ? AND number < ?", (key, merged))
        self._db.executemany("REPLACE INTO chunks VALUES (?, ?, ?)", ((key, n, json.dumps(t)) for n, t in loose))

    def write_evaluations(self, key: str, new: Iterable[tuple[int, str, float, Any]], over: Iterable[int]) -> None:
        """Store `new`, and drop those of the stages that are `over`."""
        rows = ((key, stage, call, seconds, json.dumps(result)) for stage, call, seconds, result in new)
        self._db.executemany("REPLACE INTO evaluations VALUES (?, ?, ?, ?, ?)", rows)
        self._db.executemany("DELETE FROM evaluations WHERE key = ? AND stage = ?", ((key, stage) for stage in over))

    def write_call(
        self, key: str, function: str, title: str, seconds: float, inputs: Any, result: Any, error: Any
    ) -> None:
        """The first call with a key stays."""
        row = key, function, title, seconds, json.dumps(inputs), json.dumps(result), error and json.dumps(error)
        self._db.execute("INSERT OR IGNORE INTO calls VALUES (NULL, ?, ?, ?, ?, ?, ?, ?)", row)

    def _has_calls(self) -> bool:
        return bool(self._all("SELECT 1 FROM sqlite_master WHERE name = 'calls'"))

    def _check_format(self) -> None:
        ((application,),), ((version,),) = self._all("PRAGMA application_id"), self._all("PRAGMA user_version")
        if application != _APPLICATION:
            raise self._damaged("it is not a ledger")
        if version > FORMAT:
            raise InputError(str(self.path), f"has format {version}, from a newer raresim; upgrade raresim to open it")
        self._format = version

    def _migrate(self) -> None:
        """Bring the file to the present format, all of it or none."""
        if self._format == FORMAT and self._has_calls():
            return
        with self.transaction():
            if not self._has_calls():
                self._db.execute(_CALLS)
            for table, changes in migration.CHANGES.items():
                for column, change in changes.items():
                    for (place,) in self._all(f"SELECT rowid FROM {table} WHERE {column} IS NOT NULL"):
                        ((text,),) = self._all(f"SELECT {column} FROM {table} WHERE rowid = ?", place)
                        changed = json.dumps(self._parsed(text, change))
                        self._db.execute(f"UPDATE {table} SET {column} = ? WHERE rowid = ?", (changed, place))
            self._db.execute(f"PRAGMA user_version = {FORMAT}")
        self._format = FORMAT

    def _check_lease(self) -> None:
        if self._lease and not self._lease.is_held():
            cause = "another took over while it was suspended or cut off, or the folder was moved or deleted"
            raise RunError(f"this driver has lost its lease on {self.path.parent}, and writes no more: {cause}")

    def _parsed(self, text: str, upgrade: Callable[[Any], Any] | None = None) -> Any:
        try:
            record = json.loads(text)
        except (ValueError, TypeError):
            raise self._damaged("a record is not JSON") from None
        try:
            return upgrade(record) if upgrade and self._format < FORMAT else record
        except (KeyError, TypeError) as error:
            raise self._damaged(f"a record is incomplete: {error}") from None

    def _all(self, query: str, *arguments: Any) -> list[Any]:
        try:
            with self._explained():
                if self._reader:
                    return self._reader.all(query, arguments)
                if not self._db.in_transaction:
                    self._check_lease()  # even a read would undo the write that a successor has under way
                return self._db.execute(query, arguments).fetchall()
        except OSError as error:
            raise RunError(f"{self.path}: {error}; what was saved is safe, so check the disk and try again") from None

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.DatabaseError as error:
            self._check_lease()
            code = getattr(error, "sqlite_errorcode", sqlite3.SQLITE_CORRUPT) & 0xFF  # none for text that is not UTF-8
            if code in _DAMAGE:
                raise self._damaged(str(error)[:200]) from None
            cure = {
                sqlite3.SQLITE_FULL: "free some space, or move the results folder to a larger disk,",
                sqlite3.SQLITE_IOERR: "check the disk and your quota",
                sqlite3.SQLITE_BUSY: "close the program that holds it open",
            }.get(code, "fix the cause")
            raise RunError(f"{self.path}: {error}; what was saved is safe, so {cure} and resume") from None
        except UnicodeDecodeError:
            raise self._damaged("its list of tables is unreadable") from None

    def _damaged(self, finding: str) -> InputError:
        cure = "it was left as it is; restore it from a backup, or move it away to start again"
        return InputError(str(self.path), f"is damaged ({' '.join(finding.split())}); {cure}")


def _unsafe(problem: str) -> InputError:
    cure = "set results_dir to a local disk, which only the driver needs, or to a mount with working locks"
    return InputError("results_dir", f"{problem}, so another machine could damage the ledger unawares; {cure}")


def _create(path: Path) -> None:
    """Build the file under another name, so that a crash leaves a whole ledger or none."""
    draft = path.with_suffix(".draft")
    for stale in (draft.name, f"{draft.name}-journal", f"{path.name}-journal"):  # the last of a ledger moved away
        path.with_name(stale).unlink(missing_ok=True)
    with closing(sqlite3.connect(draft, isolation_level=None)) as db:
        db.executescript(_SCHEMA)
    draft.replace(path)


def _fence(path: Path) -> None:
    """Replace the file by a copy. A driver that was suspended in mid-write then finishes it in a file of no name."""
    draft = path.with_suffix(".draft")
    copy_committed(path, draft)
    with draft.open("rb") as file:
        os.fsync(file.fileno())
    draft.replace(path)
    journal_of(path).unlink(missing_ok=True)
