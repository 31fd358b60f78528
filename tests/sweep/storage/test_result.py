"""What a `Result` does in Python."""

import copy
import dataclasses
import io
import json
import pickle

import matplotlib
import pytest
from matplotlib._pylab_helpers import Gcf
from matplotlib.figure import Figure

import raresim_dist
from raresim_dist import Result, estimate
from tests.reporting.invented import MARKUP, hits, output, row


@pytest.fixture(scope="module")
def result():
    return estimate("mm1_wait", "siegmund", samples=200_000)


def test_it_is_a_record_and_a_mapping(result):
    assert dict(result) == vars(result) == dataclasses.asdict(result) == json.loads(json.dumps(dict(result)))
    assert result and result["estimate"] == result.estimate and "estimate" in result and "nothing" not in result
    assert pickle.loads(pickle.dumps(result)) == copy.deepcopy(result) == Result(**result) == result
    assert dataclasses.replace(result, estimate=1.0) != result


def test_a_pickle_that_lacks_the_newer_fields_gets_them():
    old = Result(**row(0.1, 0.01, warnings=["a text"]))
    for name in ("outputs", "correlation", "warning_codes", "history"):
        del vars(old)[name]
    new = pickle.loads(pickle.dumps(old))
    assert (new.outputs, new.history, new.warning_codes) == ({}, [], ["other"])


def test_each_point_of_its_history_is_what_a_run_of_that_size_gives(result):
    point = result.history[2]
    shorter = estimate("mm1_wait", "siegmund", samples=point["samples"])
    assert all(point[name] == shorter[name] for name in ("samples", "work", "estimate", "std_error"))


def test_stored_rows_have_no_history(tmp_path):
    options = {"samples": 1000, "runner": "inline", "tracking": False, "results_dir": tmp_path}
    assert "history" not in raresim_dist.run("a", "mm1_wait", ["siegmund", "sobol"], **options)


def test_it_prints_in_a_few_lines_and_escapes_its_html():
    outputs = {f"mode {i}": output(i * 1e-12) for i in range(200)}
    result = Result(**row(2e-9, 0.01, MARKUP, outputs=outputs, warnings=[MARKUP], exact=2e-9))
    lines = [" ".join(line.split()) for line in repr(result).splitlines()]
    assert lines[1:3] == ["estimate 2.000e-9 ± 2.0e-11 (relative error 1.0%)", "interval [1.961, 2.039]e-9 at 95%"]
    assert len(lines) == 13 and "and 195 more" in lines and max(map(len, lines)) <= 80
    assert "<script" not in result._repr_html_() and result._repr_html_().count("&lt;script") == 2


def test_the_plot_shows_its_numbers_and_changes_nothing_global(result):
    before = dict.copy(matplotlib.rcParams), Gcf.get_num_fig_managers()
    axes = result.plot()
    curve, exact = axes.lines
    assert len(curve.get_xdata()) > 5 and curve.get_xydata()[-1].tolist() == [result.work, result.estimate]
    assert exact.get_ydata()[0] == result.exact and axes._repr_png_().startswith(b"\x89PNG")
    assert before == (dict.copy(matplotlib.rcParams), Gcf.get_num_fig_managers())
    own = Figure().add_subplot()
    assert result.plot(own) is own and len(own.lines) == 2


@pytest.mark.parametrize(
    "fields",
    [
        row(3e-300, 0.1, MARKUP, exact=3e-300, outputs={MARKUP: output(1e-300), "b": output(0.1), "c": output(0.0)}),
        hits(0, 100),
        row(-2.0, 0.0, samples=0, work=0),
        row(0.1, 0.1, status="exhausted") | dict.fromkeys(("estimate", "std_error", "ci_low", "ci_high")),
    ],
)
def test_odd_results_print_and_plot(fields):
    result = Result(**fields)
    axes = result.plot()
    axes.figure.savefig(io.BytesIO(), format="svg")
    assert result.status in repr(result) and len(axes.figure.axes) == (2 if result.outputs else 1)
    if result.estimate == 3e-300:
        assert "10⁻³⁰⁰" in axes.get_ylabel() and 2 < axes.get_ylim()[0] < 3 < axes.get_ylim()[1] < 4
