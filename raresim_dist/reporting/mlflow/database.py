"""A store that is a database: where it lies, and which version of MLflow's schema it has.

MLflow migrates a database that lacks any of its tables as soon as a client opens it, and the MLflow that made it can
then no longer open it. So the version is read here first, without MLflow's client and without writing.
"""

import re
import shutil
import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import unquote, urlsplit

import sqlalchemy

from raresim_dist.reporting.mlflow.errors import OTHER_STORE, TrackingError
from raresim_dist.sweep.study.secrets import DATABASES

TESTED_SCHEMAS = {"f4a9b2c7d1e6"}  # MLflow 3.18. Add one only when tests/reporting/test_mirror.py passes with it
_MLFLOW_TABLES = {"experiments", "runs", "metrics", "params", "tags"}


@dataclass(frozen=True)
class Schema:
    tables: frozenset[str]
    version: str | None


def is_database(uri: str) -> bool:
    return re.split(r"[+:]", uri)[0] in DATABASES and "://" in uri


def sqlite_file(uri: str) -> Path | None:
    """The file that SQLAlchemy opens for `uri`, if it names a SQLite store."""
    if not (is_database(uri) and uri.startswith("sqlite")):
        return None
    url = sqlalchemy.make_url(uri)
    name = url.database or ""
    if name.startswith("file:") and "uri" in url.query:
        name = unquote(urlsplit(name).path)
    if name in ("", ":memory:") or url.query.get("mode") == "memory":
        raise TrackingError("a store in memory would end with the sweep", "name a file, as in sqlite:///mlflow.db")
    return Path(name)


@contextmanager
def transaction(uri: str) -> Iterator[sqlalchemy.Connection]:
    with sqlalchemy.create_engine(uri, poolclass=sqlalchemy.NullPool).begin() as connection:
        yield connection


def schema_of(uri: str) -> Schema:
    if file := sqlite_file(uri):
        return _sqlite_schema(file)
    with transaction(uri) as connection:
        tables = frozenset(sqlalchemy.inspect(connection).get_table_names())
        if "alembic_version" not in tables:
            return Schema(tables, None)
        return Schema(tables, connection.scalar(sqlalchemy.text("SELECT version_num FROM alembic_version")))


def check_schema(uri: str) -> None:
    """Refuse a database that the installed MLflow would migrate, or that belongs to another program."""
    from mlflow import __version__
    from mlflow.store.db.utils import _get_latest_schema_revision

    schema, wanted = schema_of(uri), _get_latest_schema_revision()
    in_the_way = schema.tables if sqlite_file(uri) else schema.tables & _MLFLOW_TABLES
    if schema.version == wanted or (schema.version is None and not in_the_way):
        return
    if not schema.tables >= _MLFLOW_TABLES:
        raise TrackingError("it holds another program's tables, and was left untouched", OTHER_STORE)
    raise TrackingError(
        f"its schema version is {schema.version or 'unknown'} and MLflow {__version__} needs {wanted}, "
        "so it was left untouched",
        f"{OTHER_STORE}; or serve this one with its own MLflow (`mlflow server`) and set tracking.uri to that server; "
        "or, if it is the older, back it up and run `mlflow db upgrade URI`, after which its own MLflow cannot open it",
    )


def _sqlite_schema(file: Path) -> Schema:
    try:
        return _read_schema(file, "ro")
    except sqlite3.OperationalError as error:
        if error.sqlite_errorcode != sqlite3.SQLITE_READONLY_ROLLBACK:
            raise
    with tempfile.TemporaryDirectory() as folder:  # a killed writer left a journal, and undoing it is a write
        shutil.copyfile(f"{file}-journal", f"{folder}/copy-journal")
        return _read_schema(shutil.copyfile(file, Path(folder, "copy")), "rw")


def _read_schema(file: Path, mode: str) -> Schema:
    with closing(sqlite3.connect(f"{file.resolve().as_uri()}?mode={mode}", uri=True, timeout=20)) as db:
        tables = frozenset(name for (name,) in db.execute("SELECT name FROM sqlite_master WHERE type = 'table'"))
        found = db.execute("SELECT version_num FROM alembic_version").fetchone() if "alembic_version" in tables else ()
    return Schema(tables, found[0] if found else None)
