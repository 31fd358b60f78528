"""Stores that cannot or must not be used, and URIs that are awkward to read."""

import os
import subprocess
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from raresim_dist.cli import main
from raresim_dist.reporting.mlflow import artifacts as mlflow_artifacts
from raresim_dist.reporting.mlflow import writers as mlflow_writers
from raresim_dist.reporting.mlflow.database import TESTED_SCHEMAS, schema_of
from raresim_dist.reporting.mlflow.errors import warning
from raresim_dist.reporting.mlflow.store import connect
from raresim_dist.sweep.study.tracking import Tracking, sqlite_uri
from tests.processes import mlflow_client
from tests.reporting.invented import row, store
from tests.reporting.stores import estimates, execute, new_store, track


@pytest.fixture(autouse=True)
def at_home(tmp_path, monkeypatch):
    """`connect` changes the environment."""
    monkeypatch.chdir(tmp_path)
    before = dict(os.environ)
    os.environ.pop("MLFLOW_TRACKING_URI", None)
    os.environ["MLFLOW_HTTP_REQUEST_MAX_RETRIES"] = "0"
    yield
    os.environ.clear()
    os.environ.update(before)


def warning_for(uri):
    with pytest.raises(Exception) as raised:
        connect(uri).get_experiment_by_name("a")
    return warning(uri, raised.value)


def files_in(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    "version", ["DELETE FROM alembic_version", *(f"UPDATE alembic_version SET version_num = '{v}'"
                                                 for v in ("0584bdc529eb", "of the future"))]
)  # fmt: skip
def test_a_store_with_another_schema_is_left_untouched(tmp_path, version, capsys):
    """The first of the two versions is that of MLflow 2.22. A missing table is what sets off a migration."""
    new_store(tmp_path / "theirs")
    execute(tmp_path / "theirs/mlflow.db", f"{version}; DROP TABLE logged_model_tags")
    before, uri = files_in(tmp_path / "theirs"), "sqlite:///theirs/mlflow.db"
    store(tmp_path / "results/a", [row(0.1, 0.01)])
    messages = [warning_for(uri)]
    os.environ["MLFLOW_TRACKING_URI"] = uri
    for words in (["ui"], ["ui", "a"]):
        assert main([*words, "--port=-1"]) == 2
        messages.append(capsys.readouterr().err)
    for choice in ("left untouched", "another store", "mlflow server", "mlflow db upgrade"):
        assert all(choice in message for message in messages)
    assert files_in(tmp_path / "theirs") == before


def test_the_schema_is_read_behind_the_journal_of_a_killed_writer(tmp_path):
    new_store(tmp_path)
    dies = """import os, sqlite3
db = sqlite3.connect("mlflow.db", isolation_level=None)
db.executescript("PRAGMA cache_size = 1; BEGIN; DELETE FROM alembic_version; CREATE TABLE t AS SELECT zeroblob(999999)")
os._exit(0)"""
    subprocess.run([sys.executable, "-c", dies], check=True)
    before = files_in(tmp_path)
    assert tmp_path / "mlflow.db-journal" in before
    assert schema_of("sqlite:///mlflow.db").version in TESTED_SCHEMAS and files_in(tmp_path) == before


def test_the_tables_of_an_untested_schema_are_written_only_by_the_client(tmp_path, monkeypatch):
    for module in (mlflow_writers, mlflow_artifacts):
        monkeypatch.setattr(module, "TESTED_SCHEMAS", set())
    assert track(new_store(tmp_path / "old"), store(tmp_path / "old/a", [row(0.1, 0.01)])).batch_size == 1
    moved = (tmp_path / "old").rename(tmp_path / "new")
    mirror = track(mlflow_client(moved), moved / "a", summary=True)
    assert "artifacts cannot be moved" in mirror.notice and not (tmp_path / "old").exists()


@pytest.mark.parametrize(
    ("uri", "cure"),
    [
        ("./mlruns", "MLFLOW_ALLOW_FILE_STORE=true"),  # the end of MLflow's advice
        ("postgres://me@127.0.0.1:1/db", "set tracking.uri to a database"),
        ("mysql+cymysql://me@127.0.0.1:1/db", "pip install cymysql"),
        ("postgresql+nonesuch://me@127.0.0.1:1/db", "correct tracking.uri"),
        ("postgresql://127.0.0.1:port/db", "HOST:PORT"),
        ("http://127.0.0.1:port", "correct tracking.uri"),
        ("http://***@127.0.0.1:1", "MLFLOW_TRACKING_URI"),
        ("sqlite:///:memory:", "name a file"),
        ("sqlite:///notes.txt", "move the file away"),
        ("sqlite:///notes.txt/q.db", "writable"),
        ("sqlite:///results/a/ledger.db", "another program's tables"),
    ],
)
def test_a_permanent_failure_is_called_so_and_has_its_cure(tmp_path, uri, cure):
    (tmp_path / "notes.txt").write_text("not a database " * 20)
    store(tmp_path / "results/a", [])
    before, said = files_in(tmp_path), warning_for(uri)
    assert "permanent" in said and cure in said and "fills it in later" not in said
    assert files_in(tmp_path) == before


@pytest.mark.parametrize(("status", "advice"), [(401, "credentials"), (403, "credentials"), (404, "no page after it"),
                                                (503, "fills it in later")])  # fmt: skip
def test_a_refusal_is_permanent_and_an_outage_is_not(status, advice):
    class Proxy(BaseHTTPRequestHandler):
        def do_GET(self):
            self.send_error(status)

    with HTTPServer(("127.0.0.1", 0), Proxy) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        said = warning_for(f"http://t0ken@127.0.0.1:{server.server_port}")
        server.shutdown()
    assert advice in said and ("permanent" in said) == (status < 500) and "t0ken" not in said


def test_a_store_is_made_where_its_uri_says_and_nowhere_else(tmp_path):
    results = tmp_path / "a%20b?c#d"
    uri = Tracking().resolved_uri(results)
    assert uri == sqlite_uri(results / "mlflow.db")
    client = connect(f"{uri}?timeout=30")
    mirror = track(client, store(results / "x%41", [row(0.1, 0.01)]), summary=True)
    assert estimates(client, mirror) == [0.1] and mirror.batch_size > 1
    assert list(tmp_path.iterdir()) == [results] and list(results.glob("mlartifacts/x%41/*/artifacts/table.csv"))
    assert {path.name for path in results.iterdir()} <= {"mlflow.db", "mlflow.db.lock", "mlartifacts", "x%41"}
