"""The mirror on a real SQLite store, with invented rows."""

import csv
import html
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path
from urllib.parse import unquote

import pytest

from raresim_dist.reporting.mlflow import mirror as mlflow_runs
from raresim_dist.reporting.mlflow.mirror import Mirror
from raresim_dist.reporting.mlflow.writers import ClientWriter
from raresim_dist.sweep.storage.ledger import Ledger
from tests.processes import mlflow_client
from tests.reporting.invented import MARKUP, hits, row, store, thousand_rows


@pytest.fixture(scope="module")
def blank(tmp_path_factory):
    folder = tmp_path_factory.mktemp("blank")
    mlflow_client(folder).search_experiments()
    return folder


@pytest.fixture
def results(blank, tmp_path):
    return shutil.copytree(blank, tmp_path / "results")


def mirrored(folder, running=False, summary=False):
    """The client, the mirror, and the runs by name."""
    client = mlflow_client(folder.parent)
    with Ledger.reading(folder) as ledger:
        mirror = Mirror(client, ledger, folder.name)
        mirror.show_all([key for _, key in ledger.changed_since(0)], running)
        if summary:
            mirror.summarise()
    runs = client.search_runs([mirror.experiment], max_results=5000)
    assert len({run.info.run_name for run in runs}) == len(runs)
    return client, mirror, {run.info.run_name: run for run in runs}


def test_writing_to_the_tables_gives_what_the_client_gives(results, monkeypatch):
    def story(name):
        seen = []
        for status, samples in (("partial", 1000), ("done", 64_000)):
            rows = [row(3e-40, 9 / samples, MARKUP, params={"model.a": MARKUP}, status=status, samples=samples)]
            client, mirror, runs = mirrored(store(results / name, [*rows, hits(0, 100)]), running=True)
            for title, run in sorted(runs.items()):
                assert run.info.artifact_uri.endswith(f"/{name}/{run.info.run_id}/artifacts")
                histories = [client.get_metric_history(run.info.run_id, key) for key in sorted(run.data.metrics)]
                points = [sorted((point.key, point.step, point.value) for point in part) for part in histories]
                seen.append((title, run.info.status, bool(run.info.end_time), run.data.to_dictionary(), points))
        return mirror.batch_size, seen

    batch, direct = story("a")
    monkeypatch.setattr(mlflow_runs, "writer_for", lambda client, found: ClientWriter(client, found.experiment_id))
    assert batch > 1 and story("b") == (1, direct)


def test_tables_of_an_unknown_shape_are_left_to_the_client(results):
    with closing(sqlite3.connect(results / "mlflow.db")) as db:
        db.execute("ALTER TABLE runs ADD COLUMN novelty TEXT")
    _, mirror, runs = mirrored(store(results / "a", [row(0.1, 0.01)]))
    assert mirror.batch_size == 1 and runs["m · e"].data.metrics["estimate"] == 0.1


def test_a_run_is_legible_and_gains_a_flag_when_a_later_cell_disagrees(results):
    first = row(
        1.6234567890123e-12, 0.01, "auto", extra={"chosen": "tilt"}, diagnostics={"nonzero": 7, "tail_index": None}
    )
    folder, client = store(results / "a", [first]), mlflow_client(results)
    with Ledger.reading(folder) as ledger:
        mirror = Mirror(client, ledger, "a")
        mirror.show(first["cell"], running=True)
        store(folder, [row(3e-40, 0.01)])
        mirror.show_all(mirror.review(now=True), running=True)
    (run,) = client.search_runs([mirror.experiment], "tags.chosen = 'tilt'")
    assert (run.data.tags["Estimate"], run.data.tags["State"]) == ("1.623e-12", "done, chose tilt, 1 warning")
    assert "disagrees with e, which gives 3.000e-40" in run.data.tags["warnings"]
    assert run.data.metrics["diagnostics.nonzero"] == 7


def test_an_outdated_run_is_named_so_and_never_running(results):
    _, _, runs = mirrored(store(results / "a", [row(0.1, 0.01, status="partial", outdated=True)]), running=True)
    assert runs["m · e (outdated)"].info.status == "KILLED"


def test_one_summary_run_follows_the_sweep_and_the_folder(results):
    rows = [row(0.1 + 0.001 * i, 0.01, MARKUP, "=1+1", replicate=i, exact=0.1) for i in range(3)]
    before = mirrored(store(results / "a'b", rows[:2]), summary=True)[2]["a'b · summary"]
    mirrored(store(results / "a'b", rows), summary=True)
    moved = results.rename(results.with_name("moved here"))
    runs = mirrored(moved / "a'b", summary=True)[2]
    summary = runs["a'b · summary"]
    assert (summary.info.run_id, summary.info.status) == (before.info.run_id, "FINISHED")
    note = summary.data.tags["mlflow.note.content"]
    assert "### Replicates" in note and MARKUP in html.unescape(note) and not set("<$[*\\") & set(note)
    folder = Path(unquote(summary.info.artifact_uri.removeprefix("file://")))
    assert "3 cells" in (folder / "report.html").read_text() and not results.exists()
    assert [line["model"] for line in csv.DictReader((folder / "table.csv").read_text().splitlines())] == ["'=1+1"] * 3


def test_the_note_of_a_large_sweep_fits_in_a_tag():
    note = mlflow_runs.mlflow_summary.note(thousand_rows())
    assert len(note) <= 8000 and note.endswith("of 1,000.")
