import io

import pytest
from rich.console import Console

from raresim_dist.reporting.terminal.catalogue import catalogue
from raresim_dist.reporting.terminal.progress import Progress
from raresim_dist.reporting.terminal.table import print_results
from raresim_dist.sweep.execution.scheduler import SweepState
from raresim_dist.sweep.storage.result import Result
from raresim_dist.sweep.study.settings import Settings
from tests.reporting.invented import hits, row


@pytest.fixture
def console():
    return Console(file=io.StringIO(), width=80, force_terminal=True, color_system=None, _environ={"TERM": "xterm"})


def lines_of(console, rows):
    print_results(console, rows)
    return [line.rstrip() for line in console.file.getvalue().splitlines()]


def test_the_widest_row_of_the_quickstart_fits_80_columns(console):
    fields = {"estimator": "siegmund", "speedup": 2.7e285, "warnings": ["a", "b"]}
    rows = [row(p, 0.005, params={"model.level": level}, exact=p, **fields) for level, p in ((3, 0.1), (440, 5.8e-288))]
    (line,) = [line for line in lines_of(console, rows) if "440" in line]
    assert " ".join(line.split()) == "440 siegmund 5.800e-288 [5.74, 5.86]e-288 5.800e-288 2.5e-5 2.7e285 1,2"


@pytest.mark.parametrize(("name", "kept"), [("short", True), ("a_name_that_leaves_no_room_for_more", False)])
def test_an_empty_column_goes_only_to_make_room(console, name, kept):
    _, header, _, line, *_ = lines_of(console, [row(1e-10, 0.01, name, speedup=5.0)])
    assert ("exact" in header) == kept
    assert "[0.980, 1.020]e-10" in line
    assert line.endswith("5.0")


@pytest.mark.parametrize(
    ("value", "text"),
    [(0.008, "8.000e-3 [7.84, 8.16]e-3"), (0.08, "0.08000 [0.0784, 0.0816]"), (8000, "8000 [7843.2, 8156.8]")],
)
def test_an_estimate_and_its_interval_are_written_alike(console, value, text):
    assert text in " ".join(lines_of(console, [row(value, 0.01)])[3].split())


def test_notes_break_between_words(console):
    words = ["replications"] * 15
    lines = [line for line in lines_of(console, [row(0.1, 0.01, warnings=[" ".join(words)])]) if "replic" in line]
    assert " ".join(lines).split() == ["1", *words]
    assert all(len(line) <= 80 and line[5:].startswith("replications") for line in lines)


def test_skipped_pairs_that_are_not_listed_are_counted(console):
    rows = [row(0.1, 0.01, f"e{i}", status="skipped", reason="no") for i in range(15)]
    assert "and 3 more; `raresim export` gives every reason." in lines_of(console, rows)


def test_the_live_display_tells_running_cells_apart(console, tmp_path):
    rows = [Result(**hits(0, 1000, params={"model.level": level}, status="partial")) for level in (10, 20)]
    with Progress(console, Settings("sweep", tmp_path)) as progress:
        progress.saved(rows, SweepState(0, 2, 1, None))
    assert "m level=20 · crude  no hits" in console.file.getvalue()


def test_each_packaged_option_is_described_by_a_whole_sentence(tmp_path):
    assert not [line for line in catalogue([], tmp_path).splitlines() if not line.endswith(("=", "."))]
