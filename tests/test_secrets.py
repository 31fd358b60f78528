"""No form of secret in a URI is printed, stored, or left in the arguments of a process."""

from pathlib import Path

import pytest

from raresim_dist.cli import main
from raresim_dist.reporting.mlflow.errors import warning
from raresim_dist.sweep.study.secrets import hidden
from raresim_dist.sweep.study.tracking import Tracking

URIS = [
    "https://hunter2@host",
    "https://hunter2:x-oauth-basic@host/path",
    "https://me:a b@hunter2@host",
    "https://me:x,hunter2@host",
    "https://host/?code=hunter2",
    "me:hunter2@host:5000",
    "postgresql://me:x/y#hunter2@host/db",
    "postgresql+psycopg2://host/db?sslpassword=hunter2&sslmode=require",
    "postgresql://host/db?password=x&hunter2",
    "mssql+pyodbc:///?odbc_connect=DRIVER%3D%7BODBC%7D%3BPWD%3Dhunter2",
    "mssql+pyodbc:///?odbc_connect=DRIVER={ODBC Driver 18};UID=me;PWD={x;hunter2}",
    "mysql://host/db?access_token=hunter2",
    "sqlite+pysqlcipher://:hunter2@/q.db",
]


@pytest.mark.parametrize("uri", URIS)
def test_a_secret_is_hidden_and_comes_back_from_the_environment(uri, monkeypatch):
    tracking = Tracking(uri=uri)
    assert "hunter2" not in f"{tracking} {tracking.stored()} {warning(uri, ValueError(f'{uri!r} is bad'))}"
    monkeypatch.setenv("MLFLOW_TRACKING_URI", uri)
    assert Tracking(**tracking.stored()).resolved_uri(Path()) == uri


@pytest.mark.parametrize("uri", URIS)
def test_no_mistake_on_the_command_line_prints_a_secret(uri, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    show = ["run", "--cfg", "job", "model=mm1_wait", "estimator=crude"]
    for words in ([*show, f"tracking.uri={uri}"], [*show, f"tracking='{uri}'"], [uri], ["status", "a", uri]):
        try:
            main(words)
        except SystemExit as error:
            assert error.code == 2
        printed = "".join(capsys.readouterr())
        assert printed and "hunter2" not in printed


@pytest.mark.parametrize(
    "uri", ["postgresql://me@host:5432/db?sslkey=/k.pem&sslmode=require", "sqlite:////a:b@c/q.db?timeout=30",
            "databricks://profile", "http://[::1]:5000/mlflow", "model.score=a; key=1"]
)  # fmt: skip
def test_what_has_no_secret_is_kept_whole(uri):
    assert hidden(uri) == uri


def test_what_the_first_release_stored_finds_its_secret(monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", "https://me:hunter2@host")
    assert Tracking(uri="https://me:***@host").resolved_uri(Path()) == "https://me:hunter2@host"
