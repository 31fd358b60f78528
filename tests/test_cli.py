"""The commands, called in this process with the inline runner."""

import csv
import io
import json
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import pandas as pd
import pytest
import yaml

import raresim_dist
from raresim_dist.cli import main
from raresim_dist.sweep.storage.ledger import Ledger
from tests import faults
from tests.support import QUICK, bits

SWEEP = ["model=mm1_wait", "estimator=siegmund", "name=a", *QUICK]


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def rows(name="a"):
    with Ledger.reading(Path("results", name)) as ledger:
        return ledger.rows()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("model=mm1_wiat", "model: there is no model named 'mm1_wiat'; did you mean mm1_wait?"),
        ("estimator=sigmund", "did you mean siegmund?"),
        ("model.levl=3", "model.levl: Queue has no such parameter; did you mean level?"),
        ("estimator.steps=3", "estimator.steps: no estimator of this sweep has such a setting; did you mean max_steps"),
        ("budgt.samples=3", "did you mean budget?"),
        ("+budget.sample=3", "budget.sample: is unknown; did you mean samples?"),
        ("budget=3", "budget: is a group of settings"),
        ("model.service.scale=2", "model.service: the queue is unstable"),
        (
            "model=gaussian_walk model.increment.loc=0",
            "model.increment: norm() has mean 0, but the drift must be negative",
        ),
        ("model.service.scale=-1", "model.service.scale: must be above 0, not -1"),
        ("model.service.dist=exponential", "did you mean expon?"),
        ("model.service.dist=gamma", "model.service.a: is missing"),
        ("model.service.dist=norm", "model.service: norm() can be negative"),
        ("model.level=high", "model.level: must be a finite number, not 'high'"),
        ("model.level=nan", "model.level: must be a finite number"),
        ("model.event=cycle", "did you mean busy_cycle?"),
        ("~model.level", "model.level: is missing"),
        ("model._target_=raresim_dist.models.Queu", "did you mean Queue?"),
        ("model.level=${nothing}", "nothing"),
        ("name=../escape", "name: '../escape' cannot name a folder"),
        ("name=/tmp/escape", "cannot name a folder"),
        ("name=a,b", "name: holds for the whole sweep"),
        ("model.level=range(1,1e12)", "the limit is 200,000"),
        ("model.level=range(1,1000) seed=range(1000)", "grid: makes 999,000 cells"),
        ("replicates=1e9", "replicates: makes 1,000,000,000 cells"),
        ("model.level=range(5,1)", "has no values"),
        ("model.level=(", "model.level: cannot read this override"),
        ("budget.samples=10,20", "is one cell whatever its budget"),
        ("budget.samples=null budget.relative_error=null", "budget: nothing would stop the run"),
        ("confidence=95", "confidence: must be below 1"),
        ("seed=-1", "seed: must be at least 0"),
        ("runner=cluster", "runner.address: runner=cluster needs"),
        ("runner.workers=0", "runner.workers: must be at least 1"),
        ("tracking.enabled=maybe", "tracking.enabled: must be true or false"),
        ("model=lomax_cycle", "siegmund cannot serve lomax_cycle: model.service: lomax"),
        ("model=lomax_wait", "try asmussen_kroese"),
        ("estimator=cross_entropy", "it is for LimitState, credit_portfolio, Sum, Network and Expectation models"),
        ("missing.yaml", "there is no such study file"),
        ("tandem", "is named as model=tandem"),
        ("zhang", "is named as experiment=zhang"),
        ("level=5", "as in model.level"),
        ("budget.relative_error=5", "budget.relative_error: is a fraction below 1; for 5% write 0.05"),
        ("--config-dir nowhere", "--config-dir: nowhere is not a folder"),
    ],
)
def test_bad_input_names_the_key_and_the_cure_and_starts_nothing(words, message, capsys, tmp_path):
    assert main(["run", "model=mm1_wait", "estimator=siegmund", *words.split()]) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "text", ["model: [", "- 1", "grid: 3", "grid: {name: [a, b]}", "per_estimator: {crud: {}}", "a: 1\na: 2", "3"]
)
def test_a_broken_study_is_bad_input(text, tmp_path, capsys):
    (tmp_path / "study.yaml").write_text(text)
    assert main(["run", "study.yaml"]) == 2
    assert capsys.readouterr().err.startswith("raresim: ")


@pytest.mark.parametrize("command", ["resume", "status", "export", "ui"])
def test_an_unknown_sweep_is_bad_input(command, capsys, tmp_path):
    assert main([command, "nothing"]) == 2
    assert "no sweep named 'nothing'" in capsys.readouterr().err
    assert not list(tmp_path.iterdir())


def test_cfg_prints_each_cell_and_runs_none(capsys, tmp_path):
    assert main(["run", "-m", *SWEEP, "model.level=1,2", "--cfg", "job"]) == 0
    assert [config["model"]["level"] for config in yaml.safe_load_all(capsys.readouterr().out)] == [1, 2]
    assert not list(tmp_path.iterdir())


def test_a_sweep_has_the_bits_of_estimate():
    assert main(["run", *SWEEP, "budget.relative_error=0.003", "seed=5"]) == 0
    assert bits(rows()) == bits([raresim_dist.estimate("mm1_wait", "siegmund", relative_error=0.003, seed=5)])


def test_running_again_adds_only_what_is_missing():
    main(["run", *SWEEP])
    first = rows()
    main(["run", *SWEEP, "model.level=14,13"])
    assert rows()[:1] == first  # down to its CPU time
    assert [row["params"]["model.level"] for row in rows()] == [13, 14]


@pytest.mark.parametrize(
    "budgets",
    [
        ("samples=12345", "samples=100001"),
        ("samples=20000", "samples=20001"),
        ("relative_error=0.01", "relative_error=0.002"),
    ],
)
def test_a_larger_budget_gives_the_bits_of_a_fresh_run(budgets):
    small, large = (f"budget.{budget}" for budget in budgets)
    main(["run", *SWEEP, "budget.relative_error=null", small])
    before = rows()[0]
    assert main(["resume", "a", large]) == 0
    main(["run", *SWEEP, "budget.relative_error=null", large, "name=fresh"])
    assert bits(rows()) == bits(rows("fresh"))
    assert rows()[0]["samples"] > before["samples"]


def test_a_smaller_budget_takes_nothing_away():
    main(["run", *SWEEP, "budget.relative_error=null", "budget.samples=100001"])
    before = rows()
    main(["resume", "a", "budget.samples=1000"])
    assert bits(rows()) == bits(before)


def test_a_limit_on_seconds_stops_a_hopeless_cell():
    main(["run", *SWEEP, "estimator=crude", "budget.samples=null", "budget.seconds=0.05"])
    assert rows()[0]["status"] == "exhausted"
    assert rows()[0]["cpu_seconds"] >= 0.05


def test_a_cell_that_raises_fails_alone_and_resume_tries_it_again(tmp_path, capsys):
    words = ["--config-dir", str(faults.config_dir(tmp_path)), "estimator=faulty", "model.level=6,7,8"]
    assert main(["run", *SWEEP, *words, "estimator.once=mended"]) == 1
    assert [row["status"] for row in rows()] == ["done", "failed", "done"]
    assert rows()[1]["reason"] == "ZeroDivisionError: on purpose"
    assert capsys.readouterr().err.count("Traceback") == 1
    assert main(["resume", "a"]) == 0
    assert [row["status"] for row in rows()] == ["done"] * 3


def test_a_pair_that_cannot_apply_is_skipped_with_its_reason():
    assert main(["run", *SWEEP, "estimator=siegmund,filtered"]) == 0
    assert [row["status"] for row in rows()] == ["done", "skipped"]
    assert "busy_cycle" in rows()[1]["reason"]


def test_exports_status_and_load_agree_after_the_folder_has_moved(tmp_path, capsys):
    main(["run", *SWEEP, "estimator=crude,siegmund", "model.level=440", "budget.samples=2e4"])
    (tmp_path / "results").rename("moved")
    capsys.readouterr()

    def output(*words):
        assert main([*words, "--results-dir", "moved"]) == 0
        return capsys.readouterr().out

    crude, siegmund = json.loads(output("export", "a", "--format", "json"))
    assert (crude["std_error"], siegmund["wnv"]) == (None, None)  # undefined, and below a double's range
    assert siegmund["wnrv"] == siegmund["relative_error"] ** 2 * siegmund["cpu_seconds"]
    assert (
        float(list(csv.DictReader(io.StringIO(output("export", "a", "--format", "csv"))))[1]["estimate"])
        == siegmund["estimate"]
    )
    output("export", "a", "--output", "rows.parquet")
    for frame in (pd.read_parquet("rows.parquet"), raresim_dist.load("a", "moved")):
        assert frame["estimate"].tolist() == [0, siegmund["estimate"]]
        assert frame["model.level"].tolist() == [440, 440]
    assert main(["export", "a", "--output", "rows.xlsx", "--results-dir", "moved"]) == 0
    assert "rows.xlsx holds JSON" in capsys.readouterr().err
    assert "e-288" in output("status", "a")
    assert "a  finished  2 cells" in output("status")
    assert "siegmund" in output("list")
    assert "2 cells" in output("resume", "a")


def test_a_second_driver_is_refused(tmp_path, capsys):
    with Ledger.writing(tmp_path / "results/a"):
        assert main(["run", *SWEEP]) == 2
    assert "being run by another process" in capsys.readouterr().err


def test_a_damaged_or_newer_ledger_is_refused_and_left_alone(tmp_path, capsys):
    main(["run", *SWEEP])
    file = tmp_path / "results/a/ledger.db"
    whole = file.read_bytes()
    with closing(sqlite3.connect(file)) as db:
        db.execute("PRAGMA user_version = 99")
    newer = file.read_bytes()
    for content, message in (
        (newer, "newer raresim"),
        (whole[:5000], "damaged"),
        (b"", "damaged"),
        (b"text" * 99, "damaged"),
    ):
        file.write_bytes(content)
        assert main(["run", *SWEEP]) == 2
        assert message in capsys.readouterr().err
        assert file.read_bytes() == content


@pytest.mark.parametrize(
    ("program", "absent"),
    [
        (
            "import raresim_dist.streams; from raresim_dist.models import *; from raresim_dist.estimators import *",
            "ray hydra mlflow",
        ),
        (
            "from raresim_dist.cli import main; main(['status', 'a']); main(['export', 'a'])",
            "numba numpy hydra ray mlflow",
        ),
        ("from raresim_dist.cli import main; assert main(['resume', 'a', 'runner=local']) == 0", "ray mlflow"),
    ],
)
def test_nothing_heavy_is_imported_without_need(program, absent):
    main(["run", *SWEEP])
    check = f"{program}; import sys; print('loaded:', *sorted(sys.modules.keys() & {absent.split()}))"
    assert subprocess.check_output([sys.executable, "-c", check], text=True).splitlines()[-1] == "loaded:"
