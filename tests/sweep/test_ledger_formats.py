"""The kept ledger of each format. ledgers/make.py makes that of a new one."""

import json
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from raresim_dist.cli import main
from raresim_dist.sweep.ledger import FILE, FORMAT
from tests.processes import run_statuses
from tests.support import assert_agrees, bits


@pytest.mark.parametrize("version", range(1, FORMAT + 1))
def test_a_ledger_of_each_format_opens_exports_and_resumes(version, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)
    Path("results/old").mkdir(parents=True)
    with closing(sqlite3.connect(f"results/old/{FILE}")) as db:
        db.executescript((Path(__file__).parent / f"ledgers/format-{version}.sql").read_text())

    def output(*words):
        assert main(words) == 0
        return capsys.readouterr().out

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
