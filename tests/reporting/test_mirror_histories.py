"""Whatever is done to sweeps and their folders, a tracked sweep's experiment shows its ledger and nothing else."""

import itertools
import math
import random
import shutil
from pathlib import Path
from urllib.parse import unquote

import pytest

import raresim_dist
from raresim_dist.reporting.export import exported
from raresim_dist.reporting.mlflow import summary as mlflow_summary
from raresim_dist.reporting.mlflow import writers as mlflow_writers
from raresim_dist.reporting.review import reviewed
from raresim_dist.sweep.storage.ledger import Ledger
from tests.processes import mlflow_client, stored_rows
from tests.reporting.invented import row, store
from tests.reporting.stores import new_store, track

NUMBERS = ("estimate", "std_error", "ci_low", "ci_high", "relative_error", "samples", "work", "cpu_seconds", "wnrv")


@pytest.fixture(autouse=True)
def no_figures(monkeypatch):
    monkeypatch.setattr(mlflow_summary, "_MOST_PANELS", 0)


def sweep(folder, rng):
    grid = {"model.level": rng.sample([1, 2, 3], rng.randint(1, 2))}
    settings = {"samples": rng.choice([300, 2000, 20_000]), "confidence": rng.choice([0.95, 0.95, 0.9])}
    raresim_dist.run(
        folder.name,
        "mm1_wait",
        "siegmund",
        grid,
        runner="inline",
        tracking=False,
        results_dir=folder.parent,
        **settings,
    )


def fail_a_cell(folder, rng):
    """As a chunk that raises does, it takes the estimate away."""
    lost = dict.fromkeys(("estimate", "std_error", "ci_low", "ci_high", "relative_error", "wnrv", "wnv", "speedup"))
    with Ledger.writing(folder) as ledger, ledger.transaction():
        config, stored, _ = ledger.cell(rng.choice(ledger.rows())["cell"])
        ledger.write_cell(config, stored | lost | {"status": "failed", "reason": "Error", "diagnostics": {}})


def assert_shows(client, experiment, rows):
    runs = client.search_runs([experiment])
    cells = [run for run in runs if "raresim.cell" in run.data.tags]
    assert sorted(run.data.tags["raresim.cell"] for run in cells) == sorted(row["cell"] for row in rows)
    assert len(runs) - len(cells) <= 1
    for run in runs:
        metrics, tags = run.data.metrics, run.data.tags
        if "raresim.summary" in tags:
            table = Path(unquote(run.info.artifact_uri.removeprefix("file://")), "table.csv").read_bytes()
            if tags["mlflow.note.content"] == mlflow_summary.OUT_OF_DATE:
                assert table.decode().strip() == mlflow_summary.OUT_OF_DATE
            else:
                assert (table, tags["mlflow.note.content"]) == (exported(rows, "csv"), mlflow_summary.note(rows))
            continue
        (held,) = (row for row in rows if row["cell"] == tags["raresim.cell"])
        assert {name: metrics.get(name) for name in NUMBERS} == {name: held[name] for name in NUMBERS}
        assert metrics.get("log10_estimate") == (held["estimate"] and math.log10(held["estimate"]))
        steps = [point.step for point in client.get_metric_history(run.info.run_id, "estimate")]
        assert len(steps) == len(set(steps)) and max(steps, default=0) <= held["samples"]


@pytest.mark.parametrize(("seed", "shared", "direct"), [(0, False, True), (1, True, True), (2, True, False)])
def test_after_any_history_each_experiment_shows_its_ledger(tmp_path, monkeypatch, seed, shared, direct):
    if not direct:
        monkeypatch.setattr(mlflow_writers, "TESTED_SCHEMAS", set())
    rng, fresh, results = random.Random(seed), (tmp_path / str(n) for n in itertools.count()), tmp_path / "results"
    client, last_tracked = new_store(tmp_path / "server" if shared else results), {}
    actions = ["run"] * 6 + ["rerun", "untracked"] * 3 + ["fail", "rename", "copy", "move", "delete in MLflow"] * 2
    for action in rng.sample(actions, len(actions)):
        folder, other = (results / name for name in rng.sample("ab", 2))
        last_tracked.pop(folder.name, None)
        if action == "rerun":
            shutil.rmtree(folder, ignore_errors=True)
        if action in ("run", "rerun", "untracked") or not folder.exists():
            sweep(folder, rng)
        if action == "untracked":
            continue
        if action == "fail":
            fail_a_cell(folder, rng)
        elif action in ("rename", "copy"):
            last_tracked.pop(other.name, None)
            shutil.rmtree(other, ignore_errors=True)
            folder = folder.rename(other) if action == "rename" else shutil.copytree(folder, other)
        elif action == "move":
            results = results.rename(next(fresh))
            folder, client = results / folder.name, client if shared else mlflow_client(results)
            last_tracked.clear()
        elif action == "delete in MLflow":
            client.delete_experiment(track(client, folder).experiment)
        last_tracked[folder.name] = track(client, folder, summary=rng.random() < 0.5).experiment
        for name, experiment in last_tracked.items():
            assert_shows(client, experiment, reviewed(stored_rows(results / name)))


def test_a_cell_that_goes_on_keeps_its_run(tmp_path):
    client, ids = new_store(tmp_path), set()
    for samples in (1000, 1000, 64_000):
        mirror = track(client, store(tmp_path / "a", [row(0.1, 9 / samples, samples=samples)]))
        ids |= {run.info.run_id for run in client.search_runs([mirror.experiment])}
    assert len(ids) == 1


def test_a_solved_cell_is_tagged_and_has_no_cost_to_be_ranked_by(tmp_path):
    client, simulated = new_store(tmp_path), row(0.1, 0.01, "simulated")
    mirror = track(client, store(tmp_path / "a", [simulated, row(0.1, 1e-9) | {"solved": True}]))
    shown = {run.data.tags["solved"]: run.data.metrics for run in client.search_runs([mirror.experiment])}
    assert "wnrv" in shown["false"] and shown["true"]["estimate"] == 0.1
    assert not {"wnrv", "log10_wnrv"} & shown["true"].keys()
