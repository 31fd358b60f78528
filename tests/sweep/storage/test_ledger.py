"""The ledger's file: where it may lie, who may write it, and what happens when it is harmed."""

import random
import sqlite3
from contextlib import closing
from pathlib import Path
from types import SimpleNamespace

import pytest

from raresim_dist.cli import main
from raresim_dist.reporting.mlflow.tracker import warning
from raresim_dist.sweep.storage.ledger import FILE
from raresim_dist.sweep.storage.mounts import lock_problem
from raresim_dist.sweep.study.settings import Settings, Tracking
from tests.processes import Background, run_statuses, stored_rows
from tests.support import QUICK

SWEEP = ["model=mm1_wait", "estimator=siegmund", "model.level=5,13"]


@pytest.fixture
def ledger_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["run", *SWEEP, "name=a", *QUICK]) == 0
    return tmp_path / "results/a" / FILE


def test_it_uses_no_write_ahead_log(ledger_file):
    with closing(sqlite3.connect(ledger_file)) as db:
        assert db.execute("PRAGMA journal_mode").fetchone() == ("delete",)


@pytest.mark.parametrize(
    ("kind", "options", "problem"),
    [
        ("nfs4", "rw,vers=4.2,hard,local_lock=none", None),
        ("lustre", "rw,flock,lazystatfs", None),
        ("ext4", "rw", None),
        ("nfs", "rw,vers=3,nolock,local_lock=all", "/shared is nfs mounted with local_lock=all, nolock"),
        ("lustre", "rw,localflock", "/shared is lustre mounted with localflock"),
        ("fuse.sshfs", "rw", "/shared is a fuse.sshfs mount"),
    ],
)
def test_a_mount_whose_locks_stay_on_one_machine_is_found(kind, options, problem):
    table = [("/", "ext4", "rw"), ("/shared", "autofs", "rw"), ("/shared", kind, options), ("/shared/ssd", "xfs", "rw")]
    mounts = [SimpleNamespace(mountpoint=place, fstype=name, opts=opts) for place, name, opts in table]
    assert lock_problem(Path("/shared/me/results"), mounts) == problem
    assert lock_problem(Path("/shared/ssd/results"), mounts) is lock_problem(Path("/shared2"), mounts) is None


def test_a_page_of_noise_anywhere_is_reported_and_left_alone(ledger_file, capsys):
    whole, chance = ledger_file.read_bytes(), random.Random(0)
    for start in range(0, len(whole), 4096):
        damaged = whole[:start] + chance.randbytes(4096) + whole[start + 4096 :]
        ledger_file.write_bytes(damaged)
        assert main(["resume", "a"]) == 2
        assert "is damaged" in capsys.readouterr().err
        assert ledger_file.read_bytes() == damaged


@pytest.mark.parametrize("harm", ["UPDATE cells SET row = substr(row, 9)", "DROP TABLE cells"])
@pytest.mark.parametrize("command", ["export", "resume"])
def test_a_broken_record_or_a_missing_table_is_reported_and_left_alone(ledger_file, capsys, harm, command):
    with closing(sqlite3.connect(ledger_file)) as db:
        db.executescript(harm)
    damaged = ledger_file.read_bytes()
    assert main([command, "a"]) == 2
    assert "is damaged" in capsys.readouterr().err
    assert ledger_file.read_bytes() == damaged


def test_two_sweeps_that_start_together_on_a_fresh_folder_both_succeed(tmp_path):
    words = ["run", *SWEEP, "runner=inline"]
    with Background(*words, "name=a", cwd=tmp_path) as first, Background(*words, "name=b", cwd=tmp_path) as second:
        assert "Warning" not in first.ended() + second.ended()
    assert [row["status"] for name in "ab" for row in stored_rows(tmp_path / "results" / name)] == ["done"] * 4
    assert run_statuses(tmp_path / "results") == ["FINISHED"] * 4


@pytest.mark.parametrize(
    "uri",
    [
        "https://me:s3%2Fcret@host/",
        "https://me@example.org:s3/cret@host:5000",
        "postgresql://host/db?user=me&password=s3%2Fcret",
    ],
)
def test_a_password_is_neither_stored_nor_printed(uri, monkeypatch):
    stored = Settings("a", Path(), tracking=Tracking(uri=uri)).stored()["tracking"]
    assert "cret" not in stored["uri"] + warning(uri, ValueError(f"'s3/cret' is no port, in {uri}"))
    assert "MLFLOW_TRACKING_URI" in warning(stored["uri"], PermissionError())
    monkeypatch.setenv("MLFLOW_TRACKING_URI", uri)
    assert Tracking(**stored).resolved_uri(Path()) == uri
