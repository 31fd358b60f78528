import math

import numpy as np
import pytest

from raresim_dist.cli import main
from raresim_dist.reporting.summaries import pairs_of, summaries
from tests.processes import stored_rows
from tests.reporting.invented import row
from tests.support import QUICK

PAIRING = {"group": "g", "keys": [], "weights": [1 / 32] * 32, "residuals": [0.002, -0.002] * 16}


def test_replicates_are_summed_up_for_each_setting_without_outdated_rows():
    rows = [
        row(x, 0.01, params={"estimator.theta": theta}, replicate=i, exact=1.0)
        for theta, estimates in ((1, (0.99, 1.0, 1.01, 1.04)), (2, (1.0,)))
        for i, x in enumerate(estimates)
    ]
    (table,) = summaries([*rows, row(9.0, 0.01, params={"estimator.theta": 1}, outdated=True)])
    assert table.lines == [("m", "e theta=1", "4", "1.010", "75.0%", "+1.0% ± 1.1%", "2.2%", "1.0%", "")]


def test_without_an_exact_value_coverage_is_of_the_mean_and_says_so():
    (table,) = summaries([row(x, 0.01, replicate=i) for i, x in enumerate((0.99, 1.01))])
    assert table.lines[0][4:6] == ("100.0%*", "–")
    assert "no exact value" in table.note


def test_neighbours_are_found_along_each_axis_whatever_follows_from_it():
    grid = [{"model.level": 10 * a, "model.load": b, "vars.a": a} for a in (3, 1, 2) for b in (0.5, 0.6)]
    pairs = list(pairs_of([row(0.1, 0.01, params=params, pairing=PAIRING) for params in grid]))
    steps = [(pair.key, pair.first["params"][pair.key], pair.second["params"][pair.key]) for pair in pairs]
    assert steps == [("vars.a", 1, 2), ("vars.a", 2, 3)] * 2 + [("model.load", 0.5, 0.6)] * 3


def test_a_real_sweep_with_common_random_numbers_has_tight_and_honest_differences(tmp_path, capsys):
    """The tail of the M/M/1 wait is 0.25 exp(−1.5 level)."""
    words = "model=mm1_wait estimator=crude model.level=1,1.05 replicates=30 common_random_numbers=model.level"
    budget = "budget.relative_error=null", "budget.samples=1e5"
    assert main(["run", *words.split(), *budget, *QUICK, "name=a", f"results_dir={tmp_path}"]) == 0
    output = capsys.readouterr().out
    assert all(text in output for text in ("Replicates", "Paired differences", "level 1 → 1.05"))
    found = [pair.difference for pair in pairs_of(stored_rows(tmp_path / "a"))]
    truth = 0.25 * (math.exp(-1.575) - math.exp(-1.5))
    assert len(found) == 30
    assert sum(one.low <= truth <= one.high for one in found) >= 25
    assert np.mean([one.error for one in found]) == pytest.approx(np.std([one.value for one in found]), rel=0.45)
