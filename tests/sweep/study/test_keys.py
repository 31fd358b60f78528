"""Two different computations never share a cell."""

import dataclasses
import inspect
import json
import os
import sqlite3
from contextlib import closing
from dataclasses import dataclass, field

import numpy as np
import pytest
from scipy import stats

from raresim_dist import estimate, estimators, models, run
from raresim_dist.cli import main
from raresim_dist.estimators import Auto, CrossEntropy, Crude, Filtered
from raresim_dist.models import JumpChain, LimitState, Network, Reach, Recurrence, Sum
from raresim_dist.statistics.stopping import Budget
from raresim_dist.sweep.study.cell import Cell, Component
from raresim_dist.sweep.study.identity import digest
from tests.models.commands.models import RUIN
from tests.support import QUICK, assert_agrees

NORMAL = {"z": stats.norm()}
UP, DOWN = {"rate": 0.3, "change": {"n": 1}}, {"rate": 0.7, "change": {"n": -1}}
QUEUE, SHORTER = JumpChain({"n": [0, 9]}, [UP, DOWN]), JumpChain({"n": [0, 8]}, [UP, DOWN])
OF_CHAINS = {"chain": (QUEUE, SHORTER), "start": (1, 2)}
OF_INPUTS = {
    "inputs": ({"x": {"dist": "norm", "size": 2}}, {"x": {"dist": "expon", "size": 2}}),
    "score": ("sum(x)", "max(x)"),
    "correlation": (None, 0.5),
    "correlation_kind": (None, "spearman"),
    "copula_df": (None, 4),
}
LAWS = stats.expon(), stats.expon(scale=0.5)
OF_SUMS = {"of": (Sum(LAWS[0], 2, 1), Sum(LAWS[1], 2, 1))}
OF_OPTIMA = {
    "objective": ("x", "-x"),
    "over": ({"x": {"low": 0, "high": 2}}, {"x": {"low": 0, "high": 2, "integer": True}}),
    "subject_to": ("x > 1", {"model": LimitState({"x": 1, **NORMAL}, "z - x", 0), "at_most": 0.1}),
}
# For each class, two values of every argument.
ARGUMENTS = {
    "Queue": {"interarrival": (stats.expon(scale=2), stats.expon(scale=3)), "service": LAWS, "level": (1, 2),
              "event": ("steady_state", "busy_cycle")},
    "RandomWalk": {"increment": (stats.norm(-1), stats.norm(-2)), "level": (1, 2)},
    "Sum": {"terms": LAWS, "count": (2, 3), "level": (1, 2)},
    "LimitState": {**OF_INPUTS, "level": (1, 2), "fails": (None, "below"), "on_error": (None, "safe")},
    "Expectation": {**OF_INPUTS, "control": ("x[0]", "x[1]"), "control_mean": (0, 1)},
    "Satisfiable": {"formula": ([[1, 2]], [[1, -2]])},
    "Network": {"graph": ([[0, 1], [1, 2]], [[0, 2], [1, 2]]), "terminals": ([0, 1], [0, 2]), "failure": (0.1, 0.2),
                "correlation": (0, 0.5)},
    "JumpChain": {"variables": ({"n": [0, 9]}, {"n": [0, 8]}), "transitions": ([UP], [DOWN]), "time_step": (None, 1),
                  "parameters": ({"k": 1}, {"k": 2})},
    "Recurrence": {"noise": (NORMAL, {"z": stats.expon()}), "step": ({"x": "z"}, {"x": "x + z"}),
                   "parameters": ({"k": 1}, {"k": 2})},
    "Diffusion": {"drift": ({"x": "-x"}, {"x": "1"}), "dispersion": ({"x": 1}, {"x": 2}),
                  "parameters": ({"k": 1}, {"k": 2})},
    "Process": {"function": (lambda rng, k: iter([{"x": k}]), lambda rng, k: iter([{"x": -k}])),
                "parameters": ({"k": 1}, {"k": 2})},
    "Reach": {**OF_CHAINS, "target": ("n > 5", "n > 6"), "avoid": (None, "n == 0"), "steps": (None, 9),
              "time": (None, 9), "importance": (None, "n"), "lyapunov": (None, {"upper": "1"}),
              "after": (None, 2)},
    "MeanTime": {**OF_CHAINS, "target": ("n > 5", "n > 6")},
    "Survive": {**OF_CHAINS, "inside": ("n > 0", "n > 1"), "steps": (None, 6), "time": (None, 9), "after": (None, 2)},
    "PathMean": {**OF_CHAINS, "until": ("n > 5", "n > 6"), "steps": (None, 9), "time": (None, 9),
                 "running": ("n", "2 * n"), "final": (None, "n"), "discount": (None, 0.5),
                 "control": ("n", "2 * n"), "control_mean": (0, 1)},
    "LongRun": {"chain": (QUEUE, SHORTER), "observe": ("n", "n > 0"), "start": (1, 2), "importance": (None, "n")},
    "Query": {"file": ("a.pm", "b.pm"), "property": ("P=? [ F x=N ]", "P=? [ F x=0 ]"),
              "constants": ({"N": 3}, {"N": 4})},
    "TimeAverage": {**OF_CHAINS, "reward": ("n", "2 * n"), "at_least": (2, 3), "steps": (5, 6)},
    "ConditionedMean": {"chain": (QUEUE, SHORTER), "reward": ("n", "2 * n"), "at_least": (2, 3),
                        "observe": ("n", "n > 0")},
    "Derivative": {**OF_SUMS, "by": ("level", "terms.scale")},
    "Quantile": {**OF_SUMS, "probability": (0.1, 0.2)},
    "ExpectedShortfall": {**OF_SUMS, "probability": (0.1, 0.2)},
    "TailCurve": {**OF_SUMS, "levels": ([1, 2], [1, 3])},
    "Failures": {**OF_SUMS, "count": (200, 20)},
    "Minimum": OF_OPTIMA,
    "Maximum": OF_OPTIMA,
    "LogEvidence": {"inputs": OF_INPUTS["inputs"], "log_likelihood": ("-sum(x)", "-max(x)"),
                    "observe": ({"a": "x[0]"}, {"a": "x[1]"}), "correlation": (None, 0.5)},
}  # fmt: skip


def classes(package, bases=object):
    found = (getattr(package, name) for name in package.__all__)
    concrete = [kind for kind in found if dataclasses.is_dataclass(kind) and not inspect.isabstract(kind)]
    return [kind for kind in concrete if issubclass(kind, bases)]


def key(model, estimator):
    return Cell(Component("model", "m", given=model), Component("estimator", "e", given=estimator), Budget(0.1)).key


@pytest.mark.parametrize("kind", classes(models, (models.Model, models.Chain)), ids=lambda kind: kind.__name__)
def test_every_field_of_every_model_is_in_its_key(kind, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "a.pm").write_text(RUIN)
    (tmp_path / "b.pm").write_text(RUIN.replace("init 1", "init 2"))
    pairs = ARGUMENTS[kind.__name__]
    assert set(pairs) == {part.name for part in dataclasses.fields(kind) if part.init}
    first = {name: pair[0] for name, pair in pairs.items()}
    keys = [digest(kind(**first)), *(digest(kind(**first | {name: pair[1]})) for name, pair in pairs.items())]
    assert len(set(keys)) == len(keys)


def test_every_setting_of_every_estimator_is_in_its_key():
    for kind in classes(estimators, estimators.Estimator):
        keys = [digest(kind())]
        for part in dataclasses.fields(kind):
            object.__setattr__(changed := kind(), part.name, 0.123)
            keys.append(digest(changed))
        assert len(set(keys)) == len(keys), kind


@pytest.mark.parametrize(
    ("base", "arguments"),
    [(LimitState, (NORMAL, "z", 1)), (Sum, (LAWS[0], 2, 1)), (Network, ([[0, 1]], "all", 0.1)), (Reach, (QUEUE, 1, 5))],
)
def test_what_a_subclass_adds_is_in_its_key(base, arguments):
    @dataclass(frozen=True)
    class WithFields(base):
        scale: float = 1.0
        shift: float = field(default=0.0, compare=False)

    class WithAttribute(base):
        def __init__(self, scale):
            super().__init__(*arguments)
            object.__setattr__(self, "_scale", scale)

    made = [WithFields(*arguments, **more) for more in ({}, {"scale": 2}, {"shift": 1})]
    assert len({digest(model) for model in (*made, WithAttribute(1), WithAttribute(2), WithAttribute(2))}) == 5


def test_a_subclass_is_swept_over_its_own_field(tmp_path):
    @dataclass(frozen=True)
    class Scaled(LimitState):
        scale: float = 1.0

        def draw(self, rng, n):
            return self.scale * super().draw(rng, n)

    grid = {"model.scale": [1, 2]}
    rows = run("s", Scaled(NORMAL, "z", 2), "crude", grid, runner="inline", tracking=False, results_dir=tmp_path)
    for row, scale in zip(rows.to_dict("records"), (1, 2), strict=True):
        assert_agrees(row, stats.norm.sf(2 / scale))


def test_the_revisions_of_delegates_are_in_the_key_where_they_apply(monkeypatch):
    class Mine(CrossEntropy):
        revision = 7

    static, chain = LimitState(NORMAL, "z", 3), Reach(QUEUE, 1, 5, 0)
    pairs = [(static, Auto()), (static, Mine()), (static, Crude()), (chain, Auto()), (chain, Filtered())]

    def changed_by(kind):
        before = [key(*pair) for pair in pairs]
        monkeypatch.setattr(kind, "revision", kind.revision + 1)
        return [key(*pair) != old for pair, old in zip(pairs, before, strict=True)]

    assert changed_by(CrossEntropy) == [True, True, False, False, False]
    assert changed_by(type(Crude().form(static))) == [True, False, True, False, False]
    assert changed_by(type(Filtered().form(chain))) == [False, False, False, True, True]


SHIFT = 0.0


def shifted(z):
    return z + SHIFT


def from_environment(z):
    return z + float(os.environ["SHIFT"])


def arrivals(n):
    return 1 + SHIFT


def test_a_run_takes_a_global_as_it_is_then(tmp_path, monkeypatch):
    model, options = LimitState(NORMAL, shifted, 2), {"runner": "inline", "tracking": False, "results_dir": tmp_path}
    ruin = Reach(JumpChain({"n": [0, 2]}, [UP | {"rate": arrivals}, DOWN | {"rate": 1}]), 1, 2, 0)
    (first,) = run("s", model, "crude", relative_error=0.05, **options).to_dict("records")
    assert estimate(ruin, "crude", samples=10).exact == pytest.approx(1 / 2)
    monkeypatch.setitem(globals(), "SHIFT", 1.0)
    (second,) = run("s", model, "crude", relative_error=0.01, **options).to_dict("records")
    assert first["cell"] != second["cell"]
    assert_agrees(second, stats.norm.sf(1))
    assert estimate(ruin, "crude", samples=10).exact == pytest.approx(2 / 3)


def test_the_environment_that_code_reads_is_in_the_key(monkeypatch):
    monkeypatch.setenv("SHIFT", "0")
    before = digest(from_environment)
    monkeypatch.setenv("SHIFT", "1")
    assert digest(from_environment) != before


@pytest.mark.parametrize("pair", [([1j], [2j]), ([2**60], [2**60 + 1]), (["a"], ["b"])])
def test_arrays_that_doubles_cannot_hold_are_told_apart(pair):
    assert digest(np.array(pair[0])) != digest(np.array(pair[1]))


def test_an_empty_subclass_of_reach_is_a_reach():
    class Mine(Reach):
        pass

    chain = JumpChain(
        {"n": [0, 10**7]}, [{"rate": f"{rate} * n", "change": {"n": by}} for rate, by in ((1, 1), (2, -1))]
    )
    result = estimate(Mine(chain, 1, "n >= 4"), "crude", relative_error=0.05, max_steps=1000)
    assert not result.warnings
    assert_agrees(result, 1 / 15)  # the gambler's ruin


def test_a_start_in_the_target_and_a_horizon_of_zero():
    for chain in (QUEUE, Recurrence(NORMAL, {"n": "z"})):
        (note,) = estimate(Reach(chain, 1, "n >= 1", steps=1), "crude", relative_error=0.1).warnings
        assert "start is in the target" in note
    assert estimate(Reach(QUEUE, 1, "n >= 2", time=0)).estimate == 0


def test_resuming_under_a_release_that_corrects_a_model_outdates_its_rows(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    assert main(["run", "name=s", "model=mm1_cycle,linear", "estimator=crude", "budget.samples=100", *QUICK]) == 0
    with closing(sqlite3.connect("results/s/ledger.db")) as db, db:
        db.execute("DELETE FROM notes WHERE name = 'release'")
    monkeypatch.setattr(type(Crude().form(LimitState(NORMAL, "z", 1))), "revision", 1)
    assert main(["resume", "s"]) == 0
    capsys.readouterr()
    main(["export", "s"])
    rows = [(row["model"], row["outdated"]) for row in json.loads(capsys.readouterr().out)]
    assert rows == [("mm1_cycle", False), ("linear", True), ("linear", False)]
