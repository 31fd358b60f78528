import json

import numpy as np
import pytest

import raresim_dist
from raresim_dist.cli import main
from raresim_dist.reporting.review import OUTDATED, is_disputed, reviewed
from tests.reporting.invented import MARKUP, hits, row, store

SIZES = pytest.mark.parametrize("p", [1e-288, 1e-9, 4e250, -3.0])


def flags(*rows):
    return [is_disputed(one) for one in reviewed(rows)]


@SIZES
def test_the_exact_value_says_which_of_two_is_wrong(p):
    assert flags(row(1.02 * p, 0.01, "a", exact=p), row(0.9 * p, 0.01, "b", exact=p)) == [False, True]


@SIZES
def test_without_an_exact_value_both_are_flagged_and_name_each_other(p):
    first, second = reviewed([row(p, 0.01, "a"), row(0.9 * p, 0.01, "b")])
    assert "disagrees with b, which gives" in first["warnings"][0]
    assert "disagrees with a, which gives" in second["warnings"][0]
    assert flags(row(p, 0.01, "a"), row(0.97 * p, 0.01, "b")) == [False, False]


def test_different_problems_are_not_compared():
    assert flags(row(1e-3, 0.01, params={"model.level": 1}), row(1e-9, 0.01, params={"model.level": 2})) == [False] * 2


def test_a_row_that_doubts_itself_is_a_witness_only_against_lower_ones():
    assert flags(row(1e-9, 0.01, "a"), row(1e-12, 0.2, "b", warnings=["few hits"])) == [False, True]
    assert flags(row(1e-9, 0.01, "a"), row(1e-6, 0.2, "b", warnings=["few hits"])) == [True, True]


@pytest.mark.parametrize(
    ("estimate", "side"), [(0.9e-200, "lower"), (0.99e-200, None), (2e-200, None), (4e-200, "upper")]
)
def test_lyapunov_bounds_are_one_sided_and_hold_for_every_row_of_the_problem(estimate, side):
    bounded = row(0.0, 0, "skipped", extra={"lyapunov": {"lower": 1e-200, "upper": 3e-200}}) | {"estimate": None}
    warnings = reviewed([bounded, row(estimate, 0.01)])[1]["warnings"]
    assert [f"Lyapunov {side} bound" in text for text in warnings] == [True] * bool(side)


def test_zero_variance_is_allowed_rounding_and_no_more():
    p = 5.8e-288
    assert flags(row(p * (1 + 1e-12), 0.0, "a", exact=p), row(p * (1 + 1e-6), 0.0, "b", exact=p)) == [False, True]
    assert flags(row(p, 0.0, "a"), row(p * (1 + 1e-12), 1e-17, "b"), row(p, 0.0, "c", samples=0)) == [False] * 3


@pytest.mark.parametrize(
    ("count", "exact", "flagged"),
    # By Poisson's law, the unflagged counts have a chance above 0.002, and the flagged ones below 1e-5.
    [(0, 1e-288, False), (0, 6e-6, False), (0, 2e-5, True), (1, 1e-8, False), (1, 8e-6, False), (1, 2e-5, True),
     (6, 1e-7, True), (10**6, 1 - 5e-6, False), (10**6, 1 - 2e-5, True)],
)  # fmt: skip
def test_few_hits_or_misses_are_judged_as_counts(count, exact, flagged):
    assert flags(hits(count, 10**6, exact=exact)) == [flagged]


def test_no_hits_bound_another_estimate_only_if_they_have_an_interval():
    assert flags(hits(0, 10**6), row(1e-3, 0.01)) == [True, True]
    assert flags(hits(0, 10**6, ci_low=None, ci_high=None), row(1e-3, 0.01)) == [False, False]


def test_four_standard_errors_count_alone_but_not_among_thousands():
    odd = row(1 / (1 - 0.004), 0.001, exact=1.0)
    assert flags(odd) == [True]
    assert not any(flags(odd, *(row(1.0, 0.001, exact=1.0, replicate=i) for i in range(1, 2000))))


@pytest.mark.parametrize("exact", [1e-5, None])
def test_sound_sweeps_of_small_counts_and_skewed_weights_are_seldom_flagged(exact):
    rng, alarms = np.random.default_rng(0), 0
    for _ in range(150):
        rows = [hits(int(rng.binomial(n, 1e-5)), n, f"crude {n}", exact=exact) for n in (10**4, 10**5, 10**6, 10**7)]
        for place, weights in enumerate(1e-4 * rng.exponential(size=(8, 1000)) * (rng.random((8, 1000)) < 0.1)):
            error = float(weights.std(ddof=1) / weights.mean()) / 1000**0.5
            rows.append(row(float(weights.mean()), error, replicate=place, samples=1000, exact=exact))
        alarms += any(flags(*rows))
    assert alarms <= 1  # 0.15 are expected


def test_an_outdated_row_is_marked_and_is_no_witness():
    old, new = reviewed([row(1e-3, 0.01, outdated=True), row(1e-9, 0.01)])
    assert (old["warnings"], new["warnings"]) == ([OUTDATED], [])


def test_reviewing_changes_no_input_and_twice_is_once():
    rows = [row(2.0, 0.01, exact=1.0, warnings=["its own"])]
    assert reviewed(reviewed(rows)) == reviewed(rows)
    assert rows[0]["warnings"] == reviewed(rows)[0]["warnings"][1:] == ["its own"]


def test_every_view_shows_the_flag_and_leaves_text_alone(tmp_path, capsys):
    store(
        tmp_path / "a",
        [row(2e-40, 0.01, MARKUP, exact=3e-40, extra={"chosen": "x", "why": "y"}), row(1e-40, 0.01, outdated=True)],
    )
    main(["status", "a", "--results-dir", str(tmp_path)])
    table = capsys.readouterr().out
    assert all(
        text in table for text in ("disagrees with the exact value 3.000e-40", MARKUP, "e (outdated)", "chose x: y")
    )
    main(["export", "a", "--results-dir", str(tmp_path)])
    assert is_disputed(json.loads(capsys.readouterr().out)[0])
    assert is_disputed(raresim_dist.load("a", tmp_path).iloc[0])
