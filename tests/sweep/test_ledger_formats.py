"""The kept ledgers of each format. ledgers/make.py makes those of a new one."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from benchmarks.trust import TRUTHS
from raresim_dist.cli import main
from raresim_dist.sweep.storage.ledger import FILE, FORMAT, Ledger
from tests.processes import run_statuses
from tests.support import assert_agrees, bits

pytestmark = pytest.mark.parametrize("version", range(1, FORMAT + 1))


def restore(name):
    Path("results/old").mkdir(parents=True)
    with closing(sqlite3.connect(f"results/old/{FILE}")) as db:
        db.executescript((Path(__file__).parent / f"ledgers/{name}.sql").read_text())


@pytest.fixture
def output(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)

    def of(*words):
        assert main(words) == 0
        return capsys.readouterr().out

    return of


def test_every_estimator_goes_on_from_its_stored_plan(version, output):
    restore(f"format-{version}-plans")
    before = json.loads(output("export", "old"))
    output("resume", "old", "budget.samples=null")
    for old, new in zip(before, json.loads(output("export", "old")), strict=True):
        assert new["cell"] == old["cell"] and new["samples"] > old["samples"] > 0
        assert_agrees(new, new["exact"] or TRUTHS[new["model"]])


def test_reading_changes_nothing_and_migrating_loses_nothing(version, output):
    restore(f"format-{version}-plans")
    file = Path("results/old", FILE)
    with closing(sqlite3.connect(file)) as db:
        stored = [json.loads(row) for (row,) in db.execute("SELECT row FROM cells ORDER BY position")]
    content, before = file.read_bytes(), json.loads(output("export", "old"))
    assert file.read_bytes() == content
    with Ledger.writing(file.parent) as ledger:
        assert [{name: row[name] for name in old} for old, row in zip(stored, ledger.rows(), strict=True)] == stored
    assert json.loads(output("export", "old")) == before
    assert [row["estimator"] for row in before if row["solved"]] == ["repeated_rejection", "reverse_time"]
    with closing(sqlite3.connect(file)) as db:
        assert db.execute("PRAGMA user_version").fetchone() == (FORMAT,)


def test_a_ledger_of_each_format_opens_exports_and_resumes(version, output, tmp_path):
    restore(f"format-{version}")
    assert "old  stopped" in output("status")
    assert "siegmund" in output("status", "old") and "siegmund" in output("export", "old", "--format", "csv")
    before = json.loads(output("export", "old"))
    assert [row["status"] for row in before] == ["exhausted", "done", "skipped", "partial", "partial"]

    output("resume", "old", "tracking.enabled=true")
    after = json.loads(output("export", "old"))
    assert [row["cell"] for row in after] == [row["cell"] for row in before]
    assert bits(after[:3]) == bits(before[:3])
    assert after[3]["samples"] > before[3]["samples"] > 0 and "old-host" in after[3]["hosts"]
    assert_agrees(after[3], after[3]["exact"])  # the M/M/1 formula
    assert after[4]["status"] == "done"
    assert run_statuses(tmp_path / "results") == ["FINISHED"] * 5

    output("resume", "old", "budget.relative_error=0.002", "budget.samples=1e6", "tracking.enabled=false")
    longer = json.loads(output("export", "old"))
    assert len(longer) == len(before) and longer[1]["samples"] > before[1]["samples"]
    assert_agrees(longer[1], longer[1]["exact"])
