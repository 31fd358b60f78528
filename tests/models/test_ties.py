"""Every model takes a decimal tie for a tie, and none blurs a level that lies just off a round number."""

import math

import pytest
from scipy import stats

from raresim_dist import estimate
from raresim_dist.models import (
    Expectation,
    JumpChain,
    LimitState,
    Queue,
    RandomWalk,
    Reach,
    Recurrence,
    Sum,
    TimeAverage,
    credit_portfolio,
)
from raresim_dist.models.ties import Atoms, with_ties
from tests.support import assert_agrees

COINS = {"a": stats.bernoulli(0.5), "b": stats.bernoulli(0.5)}
TENTHS = stats.rv_discrete(values=([-0.1, 0.1], [0.7, 0.3]))


def weighted(a, b):
    return 0.1 * a + 0.7 * b


def margin(a, b):
    return 0.1 * a + 0.7 * b - 0.8


def counted(x, y):
    return 0.1 * (x > 0) + 0.7 * (y > 0)


def crude(model):
    return estimate(model, "crude", relative_error=0.02)


@pytest.mark.parametrize(
    ("score", "level"),
    [
        ("0.1*a + 0.7*b", 0.8),
        ("0.1*a + 0.7*b - 0.8", 0),
        ("0.1*a + 0.7*b >= 0.8", 1),
        ("not 0.1*a + 0.2*b > 0.3 and a + b == 2", 1),
        (weighted, 0.8),
        (margin, 0),
    ],
)
def test_a_limit_state_reaches_a_level_that_it_ties(score, level):
    assert_agrees(crude(LimitState(COINS, score, level)), 0.25)


@pytest.mark.parametrize("score", ["0.1*(x > 0) + 0.7*(y > 0)", "min(x + 0.1, 0.1) + min(y + 0.7, 0.7)", counted])
def test_continuous_inputs_can_tie_too(score):
    assert_agrees(crude(LimitState({"x": stats.norm(), "y": stats.norm()}, score, 0.8)), 0.25)


def test_an_expression_with_no_atoms_is_left_as_it_is():
    variables = {"z": Atoms.NONE, "n": Atoms.EXACT}
    for expression in ("z * exp(0.05 - 0.2**2 / 2)", "z + (0.1 * n - 0.7) > 0.3", "max(z - 3, 0) * 0.3 - 1", "n / 10"):
        assert with_ties(expression, variables, 0.0) == expression


def test_the_other_static_models_tie_alike():
    assert_agrees(crude(Expectation(COINS, "0.1*a + 0.7*b >= 0.8")), 0.25)
    assert_agrees(crude(credit_portfolio(0.8, probabilities=0.5, losses=[0.1, 0.7], loadings=[0.0])), 0.25)
    assert Sum(TENTHS, 8, 0.8).exact() == pytest.approx(0.3**8)


def test_chains_tie_alike():
    tenths = Recurrence({"b": stats.bernoulli(0.5)}, {"x": "x + 0.2 * b - 0.1"})
    assert_agrees(crude(Reach(tenths, 0.4, target="x >= 0.8", avoid="x <= 0")), 0.5)  # a fair game
    clock = Recurrence({"z": stats.norm()}, {"t": "t + 0.1", "x": "z"})
    assert_agrees(crude(Reach(clock, {"t": 0, "x": 0}, target="x > 2", avoid="t >= 1")), 1 - stats.norm.cdf(2) ** 10)
    counter = JumpChain({"n": [0, 9]}, [{"rate": 1, "change": {"n": 1}}, {"rate": 1, "change": {"n": -1}}])
    assert Reach(counter, 1, target="0.1 * n > 0.3", avoid="n == 0").exact() == pytest.approx(1 / 4)
    signs = Recurrence({"b": stats.bernoulli(0.25)}, {"x": "b"})
    mean = TimeAverage(signs, 0, "where(x, 0.3, -0.1)", at_least=0, steps=4)
    assert_agrees(crude(mean), 1 - 0.75**4)


def test_a_level_just_off_a_round_number_is_not_blurred():
    assert estimate(LimitState(COINS, "0.1*a + 0.7*b", 0.8 + 1e-12), "crude", samples=100).estimate == 0
    assert_agrees(crude(LimitState(COINS, "a - 1e-12 * b", 1)), 0.25)
    assert_agrees(crude(LimitState(COINS, "-1e-19 * a - 0.1 * b", -1e-20)), 0.25)
    assert Sum(stats.bernoulli(0.5), 2, 1 + 1e-10).exact() == pytest.approx(0.25)
    assert Sum(stats.bernoulli(0.5), 2, 1e-20).exact() == pytest.approx(0.75)
    steps = stats.rv_discrete(values=([-1, 1], [0.7, 0.3]))
    assert_agrees(estimate(RandomWalk(steps, 1 + 1e-10), "siegmund", samples=100), (3 / 7) ** 2)
    service = stats.rv_discrete(values=([0, 2], [0.7, 0.3]))
    queue = Queue({"dist": "constant", "value": 1}, service, 1 - 1e-10)
    assert_agrees(estimate(queue, "siegmund", samples=100), 3 / 7)


@pytest.mark.parametrize("score", ["u", lambda u: math.sqrt(u) ** 2])
def test_a_continuous_score_is_not_blurred_at_its_bound(score):
    result = estimate(LimitState({"u": stats.uniform()}, score, 1 - 1e-12), "cross_entropy", relative_error=0.02)
    assert_agrees(result, 1e-12)


@pytest.mark.parametrize("score", ["a - b <= 0", lambda a, b: a - b <= 0])
def test_a_condition_at_the_level_zero_warns(score):
    (warning,) = estimate(LimitState(COINS, score, 0), "crude").warnings
    assert "needs the level 1" in warning
    assert not crude(LimitState(COINS, score, 1)).warnings
