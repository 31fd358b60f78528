"""Quantiles, shortfalls and tail curves. Expected values are closed forms and SciPy's own quantiles."""

import math

import numpy as np
import pytest
from scipy import special, stats

from raresim_dist import InputError, estimate
from raresim_dist.models import (
    Expectation,
    ExpectedShortfall,
    LimitState,
    Quantile,
    Queue,
    RandomWalk,
    Sum,
    TailCurve,
)
from raresim_dist.statistics import steps
from tests.support import assert_agrees

NORMAL, EXPONENTIAL = {"dist": "norm"}, {"dist": "expon"}
WAIT = Queue(EXPONENTIAL, {"dist": "expon", "scale": 0.5}, 3)  # its tail is exp(−level) / 2
COUNT = Sum({"dist": "poisson", "mu": 2}, 10, 5)


def of(law, score="x", **others):
    return LimitState({"x": law}, score, others.pop("level", 1), **others)


def pareto(power):
    return {"dist": "pareto", "b": power}


def shortfall_of_count(mean, probability):
    law = stats.poisson(mean)
    beyond = np.arange(200)
    return law.isf(probability) + beyond @ law.pmf(law.isf(probability) + beyond) / probability


@pytest.mark.parametrize(
    ("question", "estimator", "probability", "value"),
    [
        (of(EXPONENTIAL), "auto", 1e-12, 12 * math.log(10)),
        (of({"dist": "norm", "loc": 5}, level=100), "crude", 0.5, 5),
        (of({"dist": "lognorm", "s": 0.3}, fails="below"), "cross_entropy", 1e-8, stats.lognorm(0.3).ppf(1e-8)),
        (of(pareto(1.5)), "cross_entropy", 1e-9, 1e6),
        (of({"dist": "uniform", "size": 3}, "sum(x)"), "cross_entropy", 1e-6, 3 - 6e-6 ** (1 / 3)),
        (of({"dist": "poisson", "mu": 1e5}), "cross_entropy", 1e-6, stats.poisson(1e5).isf(1e-6)),
        (Sum({"dist": "gamma", "a": 2}, 10, 30), "tilt", 1e-100, stats.gamma(20).isf(1e-100)),
        (WAIT, "siegmund", 1e-9, math.log(0.5e9)),
    ],
)
def test_known_quantiles(question, estimator, probability, value):
    result = estimate(Quantile(question, probability), estimator, relative_error=0.005)
    assert_agrees(result, value)
    assert not result.warnings and result.exact in (None, pytest.approx(value))


@pytest.mark.parametrize(
    ("question", "estimator", "probability", "value"),
    [
        (COUNT, "tilt", 1e-9, stats.poisson(20).isf(1e-9)),
        (of({"dist": "poisson", "mu": 6}), "cross_entropy", 2e-7, stats.poisson(6).isf(2e-7)),
        (RandomWalk({"dist": "binom", "n": 2, "p": 0.3, "loc": -1}, 3), "siegmund", 1e-9, 12),  # (9/49)**k
        (of(EXPONENTIAL, "min(x, 10)"), "cross_entropy", 1e-8, 10),
        (WAIT, "siegmund", 0.7, 0),
    ],
)
def test_a_quantile_at_an_atom_is_that_atom(question, estimator, probability, value):
    result = estimate(Quantile(question, probability), estimator)
    assert (result.status, result.estimate, result.ci_low, result.ci_high) == ("done", value, value, value)


def test_an_atom_that_has_just_the_probability_leaves_two():
    coins = Sum({"dist": "bernoulli", "p": 0.5}, 3, 1)
    result = estimate(Quantile(coins, 0.5), "crude", relative_error=0.01, samples=40)
    assert result.status == "exhausted" and result.estimate in (1, 2) and result.std_error == 0.5


def test_the_interval_among_steps_holds_all_that_cannot_be_ruled_out():
    function = {"probability": 0.1, "lows": [1, 2, 3, 4], "highs": [1, 2, 3], "sign": -1}
    chances = [(0.5, 0.01), (0.11, 0.01), (0.09, 0.01), (0.01, 0.01)]
    assert steps.interval(function, chances, 2) == (-3, -1) and steps.interval(function, chances, 0.5) == (-2, -2)
    assert steps.interval(function, chances, 10) == (None, None)


@pytest.mark.parametrize(
    ("question", "estimator", "probability", "value"),
    [
        (of(NORMAL), "auto", 1e-9, stats.norm.pdf(special.ndtri(1e-9)) / 1e-9),
        (of(NORMAL, fails="below"), "crude", 0.05, -stats.norm.pdf(special.ndtri(0.05)) / 0.05),
        (of(pareto(1.5)), "cross_entropy", 1e-6, 3e4),
        (Sum(pareto(3), 1, 5), "asmussen_kroese", 1e-6, 150),
        (WAIT, "siegmund", 1e-9, math.log(0.5e9) + 1),
        (WAIT, "siegmund", 0.7, 0.5 / 0.7),
        (COUNT, "tilt", 1e-9, shortfall_of_count(20, 1e-9)),
        (of({"dist": "poisson", "mu": 6}), "cross_entropy", 2e-7, shortfall_of_count(6, 2e-7)),
        (of(EXPONENTIAL, "min(x, 10)"), "cross_entropy", 1e-8, 10),
    ],
)
def test_known_shortfalls(question, estimator, probability, value):
    assert_agrees(estimate(ExpectedShortfall(question, probability), estimator, relative_error=0.01), value)


def test_a_shortfall_counts_a_catastrophe_far_beyond_the_quantile():
    loss = LimitState({"x": EXPONENTIAL, "c": {"dist": "bernoulli", "p": 1e-8}}, "x + 1e6 * c", 1)
    result = estimate(ExpectedShortfall(loss, 1e-3), "cross_entropy", relative_error=0.02)
    assert_agrees(result, math.log(1e3) + 1 + 10)


@pytest.mark.parametrize("question", [of(pareto(1)), Sum(pareto(0.8), 3, 5)])
def test_an_infinite_shortfall_is_said_to_be_so(question):
    with pytest.raises(InputError, match="the shortfall is infinite"):
        estimate(ExpectedShortfall(question, 1e-6))


@pytest.mark.parametrize(
    ("question", "estimator", "levels", "tail"),
    [
        (of(NORMAL | {"size": 4}, "sum(x) / 2"), "cross_entropy", np.linspace(7, 1, 13), stats.norm.sf),
        (of(NORMAL, fails="below"), "generalized_splitting", [-3, -4, -2], special.ndtr),
        (WAIT, "siegmund", [0, 1, 10, 100], lambda level: np.exp(-level) / 2),
    ],
)
def test_a_curve_has_every_level_and_a_wider_band(question, estimator, levels, tail):
    result = estimate(TailCurve(question, levels), estimator, relative_error=0.05, confidence=0.9999)
    curve = result.extra["curve"]
    exact = tail(np.array(curve["levels"]))
    assert_agrees(result, exact.min())
    assert list(map(float, result.outputs)) == curve["levels"] and sorted(curve["levels"]) == sorted(levels)
    for output, low, value, high in zip(result.outputs.values(), curve["low"], exact, curve["high"], strict=True):
        assert value / 3 < low < value < high < 3 * value and high > output["ci_high"]


def test_an_estimator_that_cannot_get_there_says_so():
    with pytest.raises(InputError, match="hardly reaches"):
        estimate(Quantile(of(NORMAL), 1e-12), "crude")


@pytest.mark.parametrize("kind", [Quantile, ExpectedShortfall])
@pytest.mark.parametrize("probability", [0, 1, -0.1, 2, math.nan, "1%"])
def test_a_probability_lies_between_0_and_1(kind, probability):
    with pytest.raises(InputError, match="between 0 and 1") as raised:
        kind(WAIT, probability)
    assert raised.value.key == "probability"


@pytest.mark.parametrize(
    ("question", "levels", "key"),
    [
        (Expectation({"x": NORMAL}, "x"), [1], "of"),
        ("wait", [1], "of"),
        (WAIT, [], "levels"),
        (WAIT, [-1, 2], "levels"),
    ],
)
def test_bad_input_names_its_key(question, levels, key):
    with pytest.raises(InputError) as raised:
        TailCurve(question, levels)
    assert raised.value.key == key
