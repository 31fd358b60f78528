"""The record of a sweep: one SQLite file that one driver writes and anyone may read. docs/ledger.md has the format.

It uses SQLite's rollback journal and not its write-ahead log, which is unsafe on network file systems.
"""

import fcntl
import json
import sqlite3
import time
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any

from raresim_dist.errors import InputError, RunError, suggest

FILE, FORMAT = "ledger.db", 1
_APPLICATION = 0x5253494D  # "RSIM"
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
CREATE TABLE evaluations (key TEXT, chunk INTEGER, start INTEGER, seconds REAL NOT NULL, scores BLOB NOT NULL,
                          PRIMARY KEY (key, chunk, start));
COMMIT;
"""


@contextmanager
def locked(path: Path, patience: float) -> Iterator[bool]:
    """Try for `patience` seconds to hold a lock that dies with its process. Yields whether it is held."""
    with path.open("a") as file:
        deadline = time.monotonic() + patience
        while True:
            try:
                fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                if time.monotonic() < deadline:
                    time.sleep(0.02)
                    continue
                yield False
            else:
                yield True
            return


def names_in(results_dir: Path) -> list[str]:
    return sorted(path.parent.name for path in results_dir.glob(f"*/{FILE}"))


def is_running(folder: Path) -> bool:
    try:
        with (folder / "driver.lock").open() as file:
            fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)
    except OSError as error:
        return isinstance(error, BlockingIOError)
    return False


class Ledger:
    """Everything goes in and comes out as plain data."""

    def __init__(self, path: Path) -> None:
        self.path = path
        with self._explained():
            self._db = sqlite3.connect(f"{path.resolve().as_uri()}?mode=rw", uri=True, timeout=60, isolation_level=None)
        ((application,),), ((version,),) = self._all("PRAGMA application_id"), self._all("PRAGMA user_version")
        if application != _APPLICATION:
            raise self._damaged("it is not a ledger")
        if version > FORMAT:
            raise InputError(str(path), f"has format {version}, from a newer raresim; upgrade raresim to open it")
        self._revision = self._all("SELECT coalesce(max(revision), 0) FROM cells")[0][0]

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
        with ExitStack() as stack:
            try:
                folder.mkdir(parents=True, exist_ok=True)
                if not stack.enter_context(locked(folder / "driver.lock", patience=0.3)):  # `status` holds it briefly
                    raise InputError(
                        "name", f"{folder.name!r} is being run by another process; wait, or use another name"
                    )
                if not (folder / FILE).exists():
                    _create(folder / FILE)
            except (OSError, sqlite3.Error) as error:
                raise InputError("results_dir", f"cannot write to {folder}: {error}; choose another folder") from None
            ledger = stack.enter_context(cls.reading(folder))
            if (finding := ledger._all("PRAGMA quick_check(1)")[0][0]) != "ok":
                raise ledger._damaged(finding)
            yield ledger

    def close(self) -> None:
        self._db.close()

    def note(self, name: str) -> Any:
        found = self._all("SELECT value FROM notes WHERE name = ?", name)
        return json.loads(found[0][0]) if found else None

    def rows(self) -> list[dict[str, Any]]:
        return [json.loads(row) for (row,) in self._all("SELECT row FROM cells ORDER BY position")]

    def configs(self) -> dict[str, tuple[str, dict[str, Any]]]:
        """The status and the resolved config of each cell."""
        found = self._all("SELECT key, status, config FROM cells ORDER BY position")
        return {key: (status, json.loads(config)) for key, status, config in found}

    def statuses(self) -> dict[str, int]:
        return dict(self._all("SELECT status, count(*) FROM cells GROUP BY status"))

    def changed_since(self, revision: int) -> list[tuple[int, str]]:
        return self._all("SELECT revision, key FROM cells WHERE revision > ? ORDER BY revision", revision)

    def cell(self, key: str) -> tuple[dict[str, Any], dict[str, Any], dict[str, Any] | None]:
        """The config, the row and the progress."""
        config, row, progress = self._all("SELECT config, row, progress FROM cells WHERE key = ?", key)[0]
        return json.loads(config), json.loads(row), progress and json.loads(progress)

    def setup(self, key: str) -> tuple[str, bytes] | None:
        return next(iter(self._all("SELECT data, arrays FROM setups WHERE key = ?", key)), None)

    def chunks(self, key: str) -> dict[int, Any]:
        return {n: json.loads(tally) for n, tally in self._all("SELECT number, tally FROM chunks WHERE key = ?", key)}

    def evaluations(self, key: str) -> list[tuple[int, int, float, bytes]]:
        """The saved values of a slow function, for work that is under way: chunk, start, CPU seconds and doubles."""
        return self._all("SELECT chunk, start, seconds, scores FROM evaluations WHERE key = ?", key)

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """All the writes inside happen, or none."""
        with self._explained(), self._db:
            self._db.execute("BEGIN IMMEDIATE")
            yield

    def write_note(self, name: str, value: Any) -> None:
        self._db.execute("REPLACE INTO notes VALUES (?, ?)", (name, json.dumps(value)))

    def write_cell(self, config: Mapping[str, Any], row: Mapping[str, Any], progress: Any = None) -> None:
        """Add a cell or bring it up to date. Without `progress`, the stored one stays."""
        self._revision += 1
        self._db.execute(
            """INSERT INTO cells (key, revision, status, config, row, progress) VALUES (?1, ?2, ?3, ?4, ?5, ?6)
               ON CONFLICT (key) DO UPDATE
               SET revision = ?2, status = ?3, config = ?4, row = ?5, progress = coalesce(?6, progress)""",
            (row["cell"], self._revision, row["status"], json.dumps(config), json.dumps(row, allow_nan=False),
             progress and json.dumps(progress)),
        )  # fmt: skip

    def write_setup(self, key: str, stored: tuple[str, bytes]) -> None:
        self._db.execute("REPLACE INTO setups VALUES (?, ?, ?)", (key, *stored))

    def write_chunks(self, key: str, merged: int, loose: Iterable[tuple[int, Any]]) -> None:
        """Store chunks beyond the prefix, and drop those that the prefix now holds."""
        self._db.execute("DELETE FROM chunks WHERE key = ? AND number < ?", (key, merged))
        self._db.executemany("REPLACE INTO chunks VALUES (?, ?, ?)", ((key, n, json.dumps(t)) for n, t in loose))

    def write_evaluations(self, key: str, new: Iterable[tuple[int, int, float, bytes]], over: Iterable[int]) -> None:
        """Store `new`, and drop those of the chunks that are `over`."""
        self._db.executemany("REPLACE INTO evaluations VALUES (?, ?, ?, ?, ?)", ((key, *part) for part in new))
        self._db.executemany("DELETE FROM evaluations WHERE key = ? AND chunk = ?", ((key, chunk) for chunk in over))

    def _all(self, query: str, *arguments: Any) -> list[Any]:
        with self._explained():
            return self._db.execute(query, arguments).fetchall()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.OperationalError as error:
            raise RunError(f"{self.path}: {error}; what was saved is safe, so fix the cause and resume") from None
        except sqlite3.DatabaseError as error:
            raise self._damaged(str(error)) from None

    def _damaged(self, finding: str) -> InputError:
        cure = "it was left as it is; restore it from a backup, or move it away to start again"
        return InputError(str(self.path), f"is damaged ({' '.join(finding.split())}); {cure}")


def _create(path: Path) -> None:
    """Build the file under another name, so that a crash leaves a whole ledger or none."""
    draft = path.with_suffix(".draft")
    for stale in path.parent.glob(f"{draft.name}*"):
        stale.unlink()
    with closing(sqlite3.connect(draft, isolation_level=None)) as db:
        db.executescript(_SCHEMA)
    draft.replace(path)
