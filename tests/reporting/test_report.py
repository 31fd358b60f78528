import base64
import html
import re

import pytest

from raresim_dist.cli import main
from raresim_dist.reporting.html.page import HtmlReport
from raresim_dist.reporting.html.panels import panels_of, references
from raresim_dist.reporting.html.rankings import growths, rankings_of
from raresim_dist.reporting.pooled import pooled_results
from raresim_dist.reporting.review import reviewed
from raresim_dist.sweep.storage.ledger import Ledger
from tests.processes import stored_rows
from tests.reporting.invented import MARKUP, hits, row, store, thousand_rows
from tests.support import QUICK, bits


def report_of(rows, folder, panels=12):
    """The report, its page and its images."""
    with Ledger.reading(store(folder, rows)) as ledger:
        report = HtmlReport(ledger, reviewed(ledger.rows()), panels)
        page = report.html()
    return report, page, [base64.b64decode(data).decode() for data in re.findall(r'base64,([^"]+)', page)]


def test_the_command_writes_a_page_that_needs_nothing_else_and_figures_for_a_paper(tmp_path):
    rows = [row(p, 0.01, params={"model.level": level}, exact=p) for level, p in ((1, 1e-3), (9, 1e-40), (99, 1e-300))]
    store(tmp_path / "a", rows)
    (tmp_path / "a/figures").mkdir()
    for name in ("07-gone-cost.pdf", "mine.pdf"):
        (tmp_path / "a/figures" / name).touch()
    assert main(["report", "a", "--results-dir", str(tmp_path)]) == 0
    page = (tmp_path / "a/report.html").read_text()
    assert all(address.startswith("data:") for address in re.findall(r'(?:src|href)="([^"]*)', page))
    assert all(text in page for text in ("1.000e-300", "bounded relative error", "not proof", "To reproduce it"))
    names = {f"01-m-{kind}.{end}" for kind in ("estimates", "cost", "convergence") for end in ("pdf", "png")}
    assert {file.name for file in (tmp_path / "a/figures").iterdir()} == names | {"mine.pdf"}


def test_the_study_in_the_report_gives_the_same_bits(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shared = ["model=mm1_wait", "name=a", "budget.samples=2e4", *QUICK]
    main(["run", *shared, "estimator=crude,siegmund", "model.level=1,2", "common_random_numbers=model.level"])
    main(["run", *shared, "estimator=crude", "model.service={dist:uniform,scale:1e-1}", "replicates=2", "seed=7"])
    assert main(["report", "a", "--panels", "0", "--output", "out"]) == 0
    assert main(["run", "out/reproduce/study.yaml", *QUICK]) == 0
    before, after = (stored_rows(tmp_path / "results" / name) for name in ("a", "a-again"))
    assert len(before) == 6 and bits(before) == bits(after)


@pytest.mark.parametrize("words", ["nothing", "a --panels -1", "a --output a/ledger.db"])
def test_bad_input(words, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(store(tmp_path / "a", []).parent)
    assert main(["report", *words.split(), "--results-dir", "."]) == 2
    assert capsys.readouterr().err.startswith("raresim: ")


def test_users_text_stays_text_on_the_page_in_the_figures_and_in_file_names(tmp_path):
    rows = [
        row(0.1, 0.01, MARKUP, f"../{MARKUP}", {"model.score": text}, warnings=[MARKUP]) for text in (MARKUP, "名\0")
    ]
    report, page, images = report_of(rows, tmp_path)
    assert "<script" not in page and MARKUP in html.unescape(page)
    assert images and all("<script" not in image and MARKUP in html.unescape(image) for image in images)
    assert all(re.fullmatch(r"[\w-]+", figure.name) for figure in report.figures[0])


@pytest.mark.parametrize(
    ("rows", "figures"),
    [
        ([], 0),
        ([row(0.0, 0, status="failed", reason="x") | {"estimate": None}], 0),
        ([hits(0, 100), hits(0, 100, "weighted", ci_low=None, ci_high=None)], 1),
        ([row(1.0, 0.0, samples=0, cpu_seconds=0.0, exact=1.0) | {"wnrv": None, "relative_error": None}], 1),
        ([row(0.0, 0.0, exact=0.0, samples=0) | {"wnrv": None, "relative_error": None}], 1),
        ([row(x, 0.1, params={"model.shift": x}) for x in (-2.0, 3.0)], 3),
        ([row(10.0**e, 0.9, params={"model.level": abs(e) - 300}) for e in (-307, 300)], 3),
        ([row(1e-5, 0.1 * t, params={"estimator.theta": t}, exact=1e-5) for t in (1, 2)] + [hits(3, 10**5)], 6),
    ],
)
def test_odd_sweeps_make_a_report(rows, figures, tmp_path):
    _, page, images = report_of(rows, tmp_path)
    assert len(images) == figures and "To reproduce it" in page


def test_a_thousand_cells_stay_a_small_page_with_every_verdict(tmp_path):
    report, page, images = report_of(thousand_rows(), tmp_path, panels=1)
    assert len(images) == 3 and len(page) < 2e6
    assert "another estimate: <b>25</b>" in page and "These are 1 of 10 panels" in page
    assert report.figures[0][0].caption == "m level=5: estimates"


def test_curves_pool_replicates_leave_out_outdated_rows_and_let_settings_follow_the_axis():
    rows = [
        row(p * x, 0.01, params={"model.level": level, "model.steps": 2 * level, "estimator.tilt": level}, replicate=i)
        for level, p in ((2, 1e-6), (1, 1e-3))
        for i, x in enumerate((0.99, 1.01))
    ]
    (panel,) = panels_of(pooled_results([*rows, row(0.5, 0.01, params=rows[0]["params"], outdated=True)]))
    assert (panel.title, panel.key, list(panel.lines)) == ("m", "model.level", ["e"])
    assert [result.estimate for result in panel.results] == pytest.approx([1e-3, 1e-6])


def test_a_wrong_estimate_cannot_win_and_a_near_tie_is_shown_as_one():
    costs = {"wrong": (0.5, 1e-4), "a": (1.0, 0.010), "b": (1.0, 0.0105), "c": (1.0, 0.1)}
    rows = [row(x * 1e-9, error, name, exact=1e-9) for name, (x, error) in costs.items()]
    results = pooled_results(reviewed([*rows, hits(0, 100, exact=1e-9)]))
    (ranking,) = rankings_of(results, references(results))
    assert [(line[0], line[1], line[-1]) for line in ranking.table().lines] == [
        ("1–2", "a", ""), ("1–2", "b", ""), ("3", "c", ""), ("–", "wrong", "disagreement"), ("–", "crude", "no hits"),
    ]  # fmt: skip


def test_each_curve_gets_its_class():
    results = pooled_results(reviewed([one for one in thousand_rows() if one["params"]["model.load"] == 0.5]))
    lines = growths(panels_of(results), references(results)).lines
    assert [line[3] for line in lines] == ["neither", "bounded relative error", "logarithmic efficiency", "cannot tell"]
