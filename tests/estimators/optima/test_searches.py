"""Searches against optima that are known by hand, or by listing every design."""

import itertools
import math

import numpy as np
import pytest
from scipy import stats

from raresim_dist import estimate
from raresim_dist.errors import InputError
from raresim_dist.estimators import Annealing, Evolution, RobbinsMonro, SampleAverage
from raresim_dist.estimators.optima.verdicts import verdict_on
from raresim_dist.models import Expectation, LimitState, Maximum, Minimum, Queue
from raresim_dist.streams import Rng

NORMAL = {"dist": "norm"}
UNIT = {"low": 0, "high": 1}
RIPPLES = Minimum(
    "(x - 1)**2 / 9 - cos(5 * (x - 1)) + (n - 2.4)**2",
    {"x": {"low": -5, "high": 7}, "n": {"low": -9, "high": 9, "integer": True}},
)
POPULATIONS = [Annealing(starts=2), Evolution(starts=2), "cross_entropy", "generalized_splitting"]
STOCK = Expectation({"order": 1, "demand": {"dist": "uniform", "scale": 10}}, "4 * min(order, demand) - order")
BEAM = LimitState({"size": 1, "load": {"dist": "norm", "loc": 3}}, "load - size", 0)


@pytest.mark.parametrize("method", POPULATIONS, ids=str)
def test_mixed_variables_with_many_local_optima(method):
    found = estimate(RIPPLES, method)
    assert found.extra["best"] == {"x": pytest.approx(1, abs=1e-5), "n": 2}
    assert (found.estimate, found.std_error, found.wnrv) == (pytest.approx(-0.84), 0, None)
    assert found.extra["agreeing"] >= 2
    assert found.extra["progress"]["values"] == sorted(found.extra["progress"]["values"], reverse=True)


@pytest.mark.parametrize("method", POPULATIONS, ids=str)
def test_a_permutation_under_a_condition(method):
    model = Maximum("sum(order[1:] * order[:-1]**2)", {"order": {"permutation": 6}}, "order[0] + order[5] >= 6")
    orders = np.array([one for one in itertools.permutations(range(6)) if one[0] + one[5] >= 6])
    found = estimate(model, method)
    assert found.estimate == (orders[:, 1:] * orders[:, :-1] ** 2).sum(axis=1).max()
    assert found.extra["best"]["order"] in orders.tolist()


def test_starts_agree_on_an_optimum_of_zero():
    found = estimate(Minimum("abs(x - 0.3)", {"x": UNIT}))
    assert (found.extra["agreeing"], found.warnings) == (8, [])


def test_a_tight_condition_on_binary_variables_is_met():
    found = estimate(
        Maximum("sum(x[:10]) + sum(x)", {"x": UNIT | {"integer": True, "size": 60}}, "sum(x) <= 4"),
        Annealing(2, 20_000),
    )
    assert found.estimate == 8


@pytest.mark.parametrize(
    "method",
    [
        Evolution(2),
        SampleAverage(2),
        *(RobbinsMonro(2, gradient=one) for one in ("kiefer_wolfowitz", "simultaneous", "pathwise")),
    ],
    ids=str,
)
def test_a_noisy_objective_is_measured_afresh(method):
    found = estimate(Maximum(STOCK, {"order": {"low": 0, "high": 20}}), method)
    order = found.extra["best"]["order"]
    assert order == pytest.approx(7.5, abs=0.2)
    assert abs(found.estimate - (3 * order - order**2 / 5)) < 4 * found.std_error


def test_the_best_of_pure_noise_is_not_flattered():
    noise = Expectation({"x": 0, "z": NORMAL}, "cos(300 * x * z) + 1")
    found = estimate(Maximum(noise, {"x": {"low": 1, "high": 9}}), Evolution(2, 400), relative_error=0.003)
    assert abs(found.estimate - 1) < 4 * found.std_error


def test_a_rare_limit_holds_and_leaves_little_room():
    found = estimate(Minimum("2 * size", {"size": {"low": 0, "high": 20}}, {"model": BEAM, "at_most": 1e-9}))
    assert 0.85e-9 < stats.norm.sf(found.extra["best"]["size"] - 3) < 1e-9
    assert found.extra["limits"][0]["holds"]
    assert not found.warnings


def test_a_limit_that_does_not_hold_is_said_not_to():
    (limit,) = Minimum("size", {"size": {"low": 0, "high": 20}}, {"model": BEAM, "at_most": 1e-9}).limits
    verdict = verdict_on(limit, np.array([3 + stats.norm.isf(1.01e-9)]), Rng(1))
    assert not verdict.findings["holds"]
    assert [warning.code for warning in verdict.warnings] == ["limit_not_shown"]


def test_a_rare_probability_as_the_objective():
    wait = Queue({"dist": "expon"}, {"dist": "expon", "scale": 0.5}, 1)
    found = estimate(Minimum(wait, {"level": {"low": 1, "high": 20}}), SampleAverage(1), relative_error=0.01)
    assert found.estimate == pytest.approx(0.5 * math.exp(-20), rel=0.04)


def test_a_search_keeps_to_its_work_and_shows_its_best():
    found = estimate(RIPPLES, "annealing", work=3000)
    assert (found.status, found.work <= 3000) == ("exhausted", True)
    x, n = found.extra["best"].values()
    assert found.estimate == pytest.approx((x - 1) ** 2 / 9 - math.cos(5 * (x - 1)) + (n - 2.4) ** 2)


@pytest.mark.parametrize(
    ("objective", "subject_to", "message"),
    [("x", "x > 2", "may be infeasible"), ("x", "x + 2", "must be true or false"), ("log(x - 0.5)", None, "is nan at")],
)
def test_a_problem_with_no_answer_says_so(objective, subject_to, message):
    with pytest.raises(InputError, match=message):
        estimate(Minimum(objective, {"x": UNIT}, subject_to), Evolution(1, 200))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("x", {"x": {"low": 0}}), "over.x.high: is missing"),
        (("x", {"x": {"low": 1, "high": 1}}), "over.x.high"),
        (("x", {"x": UNIT | {"integr": True}}), "did you mean integer"),
        (("x", {"x": {"low": 0.5, "high": 3, "integer": True}}), "whole number"),
        ((STOCK, {"ordr": UNIT}), "did you mean order"),
        ((STOCK, {"order": UNIT, "other": UNIT}), "over.other"),
        (("size", {"size": UNIT}, BEAM), "needs a limit"),
        (("size", {"size": UNIT}, {"model": BEAM, "at_most": 2}), "subject_to.at_most"),
    ],
)
def test_bad_input_is_named(arguments, message):
    with pytest.raises(InputError, match=message):
        Minimum(*arguments)
