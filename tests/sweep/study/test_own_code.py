"""A user's folder with their own models, estimators and data, through the command and from Python."""

import re
import shlex
import shutil
from pathlib import Path

import pytest
from scipy import stats

import raresim_dist
from raresim_dist import InputError
from raresim_dist.cli import main
from raresim_dist.models import LimitState, Queue
from raresim_dist.sweep.storage.ledger import Ledger
from raresim_dist.sweep.study.direct import pairs_of
from raresim_dist.sweep.study.groups import Groups
from raresim_dist.testing import check_estimator
from tests.support import QUICK, ROOT, assert_agrees, bits

STUDY = """
name: a
model: {_target_: "mine.py:tail", level: 1}
estimator: crude
budget: {relative_error: null, samples: 300}
"""
TAIL = """
import numpy as np, pathlib
from raresim_dist import black_box
SHIFT = float((pathlib.Path(__file__).parent / "shift.txt").read_text())

@black_box()
def tail(rng, level):
    return rng.normal() + SHIFT > level
"""
HERE = {"runner": "inline", "tracking": False}


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(files):
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)


def rows(name="a", results="results"):
    with Ledger.reading(Path(results, name)) as ledger:
        return ledger.rows()


def test_changed_code_or_data_makes_new_cells_and_keeps_the_old(capsys):
    write({"work/study.yaml": STUDY, "work/mine.py": TAIL, "work/shift.txt": "0"})
    assert main(["run", "work/study.yaml", *QUICK]) == 0
    (first,) = rows()
    write({"work/mine.py": TAIL + "# only a comment\n"})
    assert main(["run", "work/study.yaml", *QUICK]) == 0
    assert rows() == [first] and "changed" not in capsys.readouterr().err

    write({"work/shift.txt": "2"})
    assert main(["resume", "a"]) == 0
    old, new = rows()
    assert old == first | {"outdated": True} and not new["outdated"]
    assert new["samples"] == 300 and new["estimate"] > 0.7
    assert "code or data of 1 stored cell has changed" in capsys.readouterr().err

    write({"work/shift.txt": "0"})
    assert main(["run", "work/study.yaml", *QUICK]) == 0
    assert rows() == [first, new | {"outdated": True}]


def test_a_folder_that_has_moved_with_its_results_resumes():
    write({"old/study.yaml": STUDY, "old/mine.py": TAIL, "old/shift.txt": "0"})
    assert main(["run", "old/study.yaml", "results_dir=old/results", *QUICK]) == 0
    shutil.move("old", "new")
    assert main(["resume", "a", "budget.samples=600", "--results-dir", "new/results"]) == 0
    assert main(["run", "new/study.yaml", "budget.samples=600", *QUICK]) == 0
    assert bits(rows(results="new/results")) == bits(rows())


def test_relative_paths_start_from_the_file_that_names_them():
    network = "_target_: raresim_dist.models.Network\ngraph: links.txt\nterminals: [a, b]\nfailure: 0.5\n"
    write({"work/conf/model/net.yaml": network, "work/conf/model/sub/child.yaml": "defaults: [net]\n"})
    write({"work/study.yaml": "grid:\n- model: [net, sub/child]\n- {model: net, model.graph: [links.txt]}\n"})
    write({"work/conf/model/links.txt": "a b\n", "work/links.txt": "a b\n" * 2, "links.txt": "a b\n" * 3})
    words = ["run", "work/study.yaml", "estimator=crude", "budget.samples=10", *QUICK]
    assert main([*words, "name=a"]) == main([*words, "name=b", "model.graph=links.txt"]) == 0
    assert [row["exact"] for row in rows() + rows("b")] == [0.5, 0.25, 0.125]
    assert {row["params"]["model.graph"] for row in rows()} == {"links.txt"}


@pytest.mark.parametrize(
    "score",
    [
        "mine.py:score",
        "{function: 'mine.py:score', shift: 0}",
        "{_target_: mine.score, _partial_: true}",
        "{_target_: mine.maker, shift: 0}",
    ],
)
def test_a_function_can_be_named_in_several_ways(score):
    model = f"_target_: raresim_dist.models.LimitState\ninputs: {{x: {{dist: norm}}}}\nlevel: 1\nscore: {score}\n"
    code = "def score(x, shift=0):\n    return x + shift\n\ndef maker(shift):\n    return score\n"
    write({"work/conf/model/m.yaml": model, "work/mine.py": code})
    assert main(["run", "--config-dir", "work/conf", "model=m", "estimator=crude", "name=a", *QUICK]) == 0
    assert_agrees(rows()[0], stats.norm.sf(1))


def test_an_error_shows_the_users_traceback_once_and_can_be_replayed(capsys):
    code = TAIL.replace("    return", "    assert rng.random() > 0.02, 'unlucky'\n    return")
    write({"study.yaml": STUDY, "mine.py": code, "shift.txt": "0"})
    assert main(["run", "study.yaml", "model.level=1,2,3", *QUICK]) == 1
    said = capsys.readouterr().err
    assert said.count("Traceback") == 1 and "mine.py" in said and "worker.py" not in said
    words = shlex.split(re.search(r"raresim (replay .*)", said)[1])
    assert main(words) == 1
    assert "AssertionError: unlucky" in capsys.readouterr().err
    write({"mine.py": TAIL})
    assert main(words) == 0


@pytest.mark.parametrize(
    ("code", "message"),
    [
        (None, "there is no file"),
        ("def tale(rng, level): ...", "has nothing named tail; did you mean tale?"),
        ("def tail(rng, level)", "SyntaxError"),
        ("import nothing_like_it", "ModuleNotFoundError"),
        ("def tail(rng, height): ...", "model.level: the function has no such parameter"),
    ],
)
def test_a_file_that_cannot_be_loaded_is_bad_input(code, message, capsys):
    write({"study.yaml": STUDY} | ({"mine.py": code} if code else {}))
    assert main(["run", "study.yaml", *QUICK]) == 2
    said = capsys.readouterr().err
    assert message in said and "raresim_dist" not in said


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_study_may_be_saved_in_any_encoding(encoding):
    model = "# café\n_target_: raresim_dist.models.RandomWalk\nincrement: {dist: norm, loc: -1}\nlevel: 13\n"
    Path("model").mkdir()
    for name, text in {"model/m.yaml": model, "model/n.yaml": "defaults: [m]\n", "s.yaml": "# é\nmodel: n\n"}.items():
        Path(name).write_text(text, encoding, newline="\r\n")
    assert main(["run", "s.yaml", "estimator=siegmund", *QUICK]) == 0
    assert rows("s")[0]["estimate"] == raresim_dist.estimate("gaussian_walk", "siegmund").estimate


def test_the_estimator_in_the_manual_runs_in_a_sweep_and_passes_its_check(monkeypatch):
    page = (ROOT / "docs/own-code.md").read_text()
    write(dict(re.findall(r"Save this as `(\S+)`:\s+```\w+\n(.*?)```", page, re.DOTALL)))
    assert main(["run", "--config-dir", "conf", "model=linear", "estimator=wider", "name=a", *QUICK,
                 "model.inputs.x.size=2", "model.level=1.8"]) == 0  # fmt: skip
    assert rows()[0]["status"] == "done" and rows()[0]["step_speedup"] > 1

    names = {"__name__": __name__}
    monkeypatch.syspath_prepend(Path.cwd())
    exec(re.search(r"```python\n(from scipy.stats.*?)```", page, re.DOTALL)[1], names)
    model, truth = names["model"], stats.norm.sf(4)
    with pytest.raises(AssertionError, match="standard errors apart"):
        check_estimator(names["Wider"](), model, exact=1.2 * truth)

    class Copies(names["Wider"]):
        def sample(self, model, plan, rng, n):
            sample = super().sample(model, plan, rng, n)
            sample.values[:] = sample.values[: n // 25 + 1].repeat(25)[:n]
            return sample

    with pytest.raises(AssertionError, match=r"independent|standard errors apart"):
        check_estimator(Copies(), model, exact=truth)


def test_a_sweep_from_python_has_the_bits_of_the_same_sweep_from_the_command():
    queue = Queue(interarrival=stats.expon(scale=2), service=stats.expon(scale=0.5), level=1)
    frame = raresim_dist.run("b", {"mine": queue}, ["siegmund"], {"model.level": range(5, 15, 5)}, **HERE)
    assert main(["run", "model=mm1_wait", "estimator=siegmund", "model.level=5,10", "name=a", *QUICK]) == 0
    assert bits(rows("b")) == bits(rows())
    assert frame[["model", "model.level"]].values.tolist() == [["mine", 5], ["mine", 10]]
    named = raresim_dist.run("b", "mm1_wait", "siegmund", {"model.level": [10, 20]}, **HERE)
    assert named["estimate"][0] == frame["estimate"][1] and len(raresim_dist.load("b")) == 3


@pytest.mark.parametrize(
    ("grid", "message"),
    [({"level": [1]}, "write model.level"), ({"model.levl": [1]}, "mean level"), ({"estimator.a": 1}, "no estimator")],
)
def test_a_bad_grid_from_python_is_explained(grid, message):
    with pytest.raises(raresim_dist.InputError, match=message):
        raresim_dist.run("a", "mm1_wait", "siegmund", grid, **HERE)


def test_init_overwrites_nothing(capsys):
    write({"mine/model.py": "precious"})
    assert main(["init", "mine"]) == 2
    assert Path("mine/model.py").read_text() == "precious" and "exists already" in capsys.readouterr().err


def test_the_outputs_and_the_preparation_in_the_manual():
    page = (ROOT / "docs/own-code.md").read_text().partition("### Several outputs")[2]
    model = LimitState({"x": stats.norm()}, score="x", level=4)
    names = {"__name__": __name__, "LimitState": LimitState, "model": model}
    for block in re.findall(r"```python\n(.*?)```", page, re.DOTALL)[:2]:
        exec(block, names)
    assert_agrees(names["result"], 1.0)
    assert names["result"].std_error == pytest.approx((2 / 10_000) ** 0.5, rel=0.1)  # a normal's square has variance 2
    searching = type("Searching", (names["ScoreVariance"],), {"prepare": names["prepare"]})()
    assert raresim_dist.estimate(model, searching, work=300).samples == 100
    assert "while preparing" in raresim_dist.estimate(model, searching, work=199).reason


def test_a_grid_from_python_keeps_its_order_and_gives_a_setting_to_those_that_have_it():
    grid = {"estimator.max_steps": [50, 60], "model.level": [1, 2]}
    pairs = list(pairs_of("mm1_wait", ["siegmund", "asmussen_kroese"], grid, Groups()))
    found = [(model.config["level"], estimator.config.get("max_steps")) for model, estimator in pairs]
    assert found == [(level, steps) for most in (50, 60) for level in (1, 2) for steps in (most, None)]
    with pytest.raises(InputError, match=r"estimator\.max_step: no estimator.*did you mean max_steps"):
        list(pairs_of("mm1_wait", "siegmund", {"estimator.max_step": 1}, Groups()))
