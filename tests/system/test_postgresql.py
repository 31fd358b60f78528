"""A real PostgreSQL server of the test's own, on a Unix socket."""

import os
import shutil
import signal
import subprocess
import sys
import tempfile
from contextlib import closing
from pathlib import Path

import psycopg2
import pytest

from tests.processes import Background, wait_for
from tests.support import exported, raresim

pytestmark = pytest.mark.system

PASSWORD = "open-s3same"
SWEEP = ["model=mm1_wait", "estimator=siegmund", "name=a", "runner=inline"]
ACTIVE = "JOIN runs USING (run_uuid) WHERE lifecycle_stage = 'active'"
MODEL = """
import raresim_dist

def broken(rng):
    raise ValueError("before\\0after")

raresim_dist.run("nul", broken, "crude", samples=10, runner="inline")
"""


class Server:
    def __init__(self, folder):
        self.folder = folder

    def uri(self, database, password=PASSWORD):
        return f"postgresql+psycopg2://me:{password}@/{database}?host={self.folder}"

    def ask(self, database, query):
        with closing(psycopg2.connect(host=self.folder, user="me", password=PASSWORD, dbname=database)) as connection:
            connection.autocommit = True
            with connection.cursor() as cursor:
                cursor.execute(query)
                return cursor.fetchall() if cursor.description else None

    def is_up(self):
        try:
            return self.ask("postgres", "SELECT 1")
        except psycopg2.OperationalError:
            return False


@pytest.fixture(scope="module")
def server():
    found = [*sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb")), *filter(None, [shutil.which("initdb")])]
    assert found, "install PostgreSQL, as .ci/run does"
    programs = Path(found[-1]).resolve().parent
    with tempfile.TemporaryDirectory(dir="/tmp") as folder:  # a socket's path must be short
        account = {"user": "nobody"} if os.geteuid() == 0 else {}  # PostgreSQL does not run as root
        if account:
            shutil.chown(folder, "nobody")
        Path(folder, "password").write_text(PASSWORD)
        options = ["--username=me", "--pwfile=password", "--auth=scram-sha-256", "--encoding=UTF8", "--no-locale"]
        subprocess.run([programs / "initdb", "--no-sync", *options, "data"], cwd=folder, check=True, **account)
        command = [programs / "postgres", "-D", "data", "-F", "-k", folder, "-c", "listen_addresses="]
        with subprocess.Popen(command, cwd=folder, **account) as process:
            try:
                wait_for(Server(folder).is_up, 60)
                yield Server(folder)
            finally:
                process.send_signal(signal.SIGINT)


def test_sweeps_are_shown_kept_apart_and_followed_when_they_move(server, tmp_path):
    server.ask("postgres", "CREATE DATABASE runs")
    uri, homes = {"MLFLOW_TRACKING_URI": server.uri("runs")}, [tmp_path / "x", tmp_path / "y"]
    for home in homes:
        home.mkdir()
    x, y = homes

    def assert_in_step():
        shown = server.ask("runs", f"SELECT experiment_id, value FROM latest_metrics {ACTIVE} AND key = 'estimate'")
        assert sorted(value for _, value in shown) == sorted(exported("a", home)[0]["estimate"] for home in homes)
        assert len({experiment for experiment, _ in shown}) == 2

    # Both find an empty database, and want the same name.
    with (
        Background("run", *SWEEP, "budget.relative_error=0.002", cwd=x, **uri) as first,
        Background("run", *SWEEP, cwd=y, **uri) as second,
    ):
        said = first.ended() + second.ended()
    assert "Warning" not in said and said.count("In MLflow this sweep is") == 1
    assert_in_step()

    shutil.rmtree(x / "results/a")
    raresim("run", *SWEEP, "budget.relative_error=0.05", cwd=x, **uri)
    homes[1] = y.rename(tmp_path / "moved")
    raresim("resume", "a", "budget.relative_error=0.005", cwd=homes[1], **uri)
    assert_in_step()
    raresim("resume", "a", "budget.relative_error=0.005", "tracking.enabled=false", cwd=x)
    with Background("ui", "a", cwd=x, **uri) as ui:
        ui.wait_for(lambda: "Application startup complete" in ui.output)
        assert "report.html" in ui.output and not [p for p in ui.survivors() if PASSWORD in " ".join(p.cmdline())]
    assert_in_step()
    assert not y.exists() and not list(tmp_path.rglob("mlruns"))
    assert len(list(tmp_path.glob("*/results/mlartifacts/*/*/artifacts/report.html"))) == 2

    (x / "model.py").write_text(MODEL)
    with Background("model.py", command=[sys.executable], cwd=x, **uri) as program:
        assert "Warning" not in program.ended()
    ((reason,),) = server.ask("runs", f"SELECT value FROM tags {ACTIVE} AND key = 'reason' AND status = 'FAILED'")
    assert "before\ufffdafter" in reason and not server.ask("runs", "SELECT 1 FROM runs WHERE status = 'RUNNING'")

    server.ask("runs", "UPDATE alembic_version SET version_num = '0584bdc529eb'; DROP TABLE logged_model_tags")
    assert "left untouched" in raresim("resume", "a", "tracking.enabled=true", cwd=x, **uri).stderr
    assert server.ask("runs", "SELECT to_regclass('logged_model_tags'), * FROM alembic_version") == [
        (None, "0584bdc529eb")
    ]
    assert not [file for file in tmp_path.rglob("*") if file.is_file() and PASSWORD.encode() in file.read_bytes()]


@pytest.mark.parametrize(
    ("database", "password", "cure"),
    [("postgres", "mistyped", "check the user and the password"), ("nonesuch", PASSWORD, "create the database")],
)
def test_a_refusal_is_permanent_and_the_sweep_goes_on(server, tmp_path, database, password, cure):
    said = raresim("run", *SWEEP, cwd=tmp_path, MLFLOW_TRACKING_URI=server.uri(database, password)).stderr
    assert "permanent" in said and cure in said and password not in said
    assert exported("a", tmp_path)[0]["status"] == "done"
