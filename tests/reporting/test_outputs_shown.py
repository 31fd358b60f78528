"""Outputs, warning codes and cells that were stopped while preparing, in every view."""

import html
import io
import json
import re

import pandas as pd
import pytest
from rich.console import Console

from raresim_dist.caveats import Caveat
from raresim_dist.cli import main
from raresim_dist.reporting.export import as_frame, exported
from raresim_dist.reporting.html.page import HtmlReport
from raresim_dist.reporting.html.rankings import rankings_of
from raresim_dist.reporting.pooled import pooled_results
from raresim_dist.reporting.review import reviewed
from raresim_dist.reporting.terminal.table import print_results
from raresim_dist.sweep.storage.ledger import Ledger
from tests.reporting.invented import MARKUP, output, row, store
from tests.reporting.stores import new_store, track

MODES = {f"mode {i}": output(i * 1e-12) for i in range(300)} | {MARKUP: output(1e-9)}
STOPPED = {"status": "exhausted", "reason": "reached budget.work=200 while preparing"}
PILOT = STOPPED | {"warnings": [Caveat("pilot_only", "the estimate is that of a pilot")], "samples": 100}
NOTHING = dict.fromkeys(("estimate", "std_error", "ci_low", "ci_high", "relative_error", "wnrv")) | {"samples": 0}


def printed(rows):
    console = Console(file=io.StringIO(), width=200)
    print_results(console, reviewed(rows))
    return re.sub(" +", " ", console.file.getvalue())


def page_of(rows, folder):
    with Ledger.reading(store(folder, rows)) as ledger:
        return HtmlReport(ledger, reviewed(ledger.rows()), 0).html()


def test_exports_have_a_column_for_each_number_of_an_output():
    rows = [row(0.1, 0.01, outputs={"a": output(0.25), "b": output(0.0)}), row(0.2, 0.01, "other")]
    assert json.loads(exported(rows, "json")) == rows and "history" not in rows[0]
    csv = pd.read_csv(io.BytesIO(exported(rows, "csv")))
    for frame in (as_frame(rows), csv, pd.read_parquet(io.BytesIO(exported(rows, "parquet")))):
        assert frame["outputs.a.estimate"][0] == 0.25 and frame["outputs.a.estimate"].isna()[1]
        assert frame["outputs.b.ci_low"].dtype == float and frame["outputs.b.ci_low"].isna().all()


def test_the_terminal_and_the_report_show_the_largest_outputs_and_count_the_rest(tmp_path):
    rows = [row(1e-8, 0.01, outputs=MODES, replicate=i) for i in range(2)]
    text, page = printed(rows), page_of(rows, tmp_path)
    assert text.count("mode 299 2.990e-10 [2.4, 3.6]e-10") == 1 and "mode 295" not in text and "and 296 more" in text
    assert "mode 289" in page and "mode 288" not in page and "and 289 more" in page
    assert "<script" not in page and MARKUP in html.unescape(page) and MARKUP in text


def test_a_pilot_is_marked_and_neither_ranked_nor_pooled(tmp_path):
    rows = [row(0.1, 0.01), row(0.11, 0.2, replicate=1, **PILOT), row(0.1, 0.001, "pilot", **PILOT)]
    rows.append(row(0.1, 0.01, "stopped", **STOPPED) | NOTHING)
    for text in (printed(rows), page_of(rows, tmp_path)):
        assert all(part in text for part in ("0.1000 (pilot)", "no estimate", "budget.work=200 while preparing"))
    (ranking,) = rankings_of(pooled_results(rows), {})
    assert [(*line[:3], line[-1]) for line in ranking.table().lines] == [
        ("1", "e", "0.1000", ""),
        ("–", "pilot", "0.1000", "pilot only"),
    ]


def test_the_report_groups_warnings_by_code_and_uncoded_ones_by_text(tmp_path):
    warnings = [[Caveat("few_hits", "one hit"), Caveat("few_hits", "again")], [Caveat("few_hits", "other words")]]
    warnings += [[Caveat("heavy_tail", "one hit")], ["old 1"], ["old 1"], ["unlike"]]
    page = page_of([row(0.1, 0.01, f"e{i}", warnings=some) for i, some in enumerate(warnings)], tmp_path)
    table = page.partition("<h2>Warnings")[2].partition("</table>")[0]
    lines = [re.findall(r"<td[^>]*>([^<]*)", line)[:3] for line in table.split("<tr>")[2:]]
    assert lines == [
        ["2", "few_hits", "one hit"],
        ["1", "heavy_tail", "one hit"],
        ["2", "other", "old 1"],
        ["1", "other", "unlike"],
    ]


@pytest.fixture
def shown(tmp_path):
    """A function that stores a row, and returns the client and the one run that then shows it."""
    client = new_store(tmp_path)

    def show(one):
        (run,) = client.search_runs([track(client, store(tmp_path / "a", [one])).experiment])
        return client, run

    return show


def test_mlflow_keeps_outputs_apart_and_drops_one_that_the_ledger_has_lost(shown):
    names = ["plain", "x < 0", "x > 0", "../up", "n" * 300 + "a", "n" * 300 + "b"]
    client, run = shown(row(0.1, 0.01, outputs={name: output(i + 1.0) for i, name in enumerate(names)}))
    estimates = {key: x for key, x in run.data.metrics.items() if re.fullmatch(r"outputs\..*\.estimate", key)}
    assert sorted(estimates.values()) == [1, 2, 3, 4, 5, 6] and estimates["outputs.plain.estimate"] == 1
    assert run.data.tags["Outputs"].endswith("and 1 more")
    for key, value in estimates.items():
        client.log_metric(run.info.run_id, key, value)  # the client, unlike our writer, checks keys
    _, run = shown(row(0.1, 0.005, samples=40_000, outputs={"plain": output(0.0)}))
    assert {key: x for key, x in run.data.metrics.items() if "outputs" in key} == {"outputs.plain.estimate": 0.0}


def test_mlflow_forgets_a_pilot_once_the_cell_has_gone_on(shown):
    _, run = shown(row(0.1, 0.01, **STOPPED) | NOTHING)
    assert "estimate" not in run.data.metrics and run.data.tags["Estimate"] == "no estimate"
    _, run = shown(row(0.3, 0.1, **PILOT))
    assert run.data.metrics["estimate"] == 0.3 and "wnrv" not in run.data.metrics
    client, run = shown(row(0.1, 0.01))
    assert {point.value for point in client.get_metric_history(run.info.run_id, "estimate")} == {0.1}


def test_no_hint_points_to_a_store_that_cannot_be_used(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    words = "model=mm1_wait estimator=crude budget.samples=100 runner=inline tracking.uri='sqlite:///:memory:'"
    assert main(["run", *words.split()]) == 0
    said = capsys.readouterr()
    assert "permanent" in said.err and "gave up" not in said.err
    assert "raresim report" in said.out and "MLflow" not in said.out
