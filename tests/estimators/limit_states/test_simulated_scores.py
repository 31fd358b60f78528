"""Limit states whose score takes `rng`, against closed forms."""

import itertools
import math

import numpy as np
import pytest
from scipy import stats

from raresim_dist import black_box, estimate
from raresim_dist.errors import InputError
from raresim_dist.estimators import CrossEntropy, DesignPoint, GeneralizedSplitting
from raresim_dist.estimators.limit_states.splitting.draw_moves import DrawMoves
from raresim_dist.estimators.limit_states.splitting.particles import Tuning
from raresim_dist.models import LimitState
from raresim_dist.streams import Rng
from tests.support import assert_agrees

NORMAL = {"dist": "norm"}


def longest_queue(rng, gap):
    """In a busy period. It reaches n with the gambler's chance (gap − 1) / (gap**n − 1)."""
    n, most, arrival, departure = 1, 1, rng.exponential(gap), rng.exponential()
    while n:
        if arrival < departure:
            n, most, arrival = n + 1, max(most, n + 1), arrival + rng.exponential(gap)
        else:
            n, departure = n - 1, departure + rng.exponential()
    return most


def total(rng, count):
    return rng.standard_normal(count).sum()


@pytest.mark.parametrize("estimator", ["generalized_splitting", "subset_simulation"])
def test_a_queue_with_an_integer_score(estimator):
    result = estimate(LimitState({"gap": 3}, longest_queue, 5), estimator, samples=40, pilot=60, steps=2)
    assert_agrees(result, 2 / (3**5 - 1))
    assert result.relative_error < 0.25


@pytest.mark.parametrize("shares", [(1, 0, 0), (0, 1, 0), (0, 0, 1)])
def test_each_move_keeps_the_law_of_a_run_of_random_length(shares):
    def tosses(rng):
        return next(count for count in itertools.count(1) if rng.random() < 0.5 and rng.permutation(2)[0])

    move = DrawMoves(LimitState({}, tosses, 99).asked(), Rng(1))
    particles = move.fresh(1, 800, 3)
    before = particles.scores.copy()
    move.advance(particles, 3, Tuning(steps=5, size=0.6, refresh=0.3, shares=shares))
    assert np.mean(particles.scores != before) > 0.4
    assert abs(particles.scores.mean() - 6) < 4.5 * math.sqrt(12 / len(particles))  # 2 + a geometric with p = 1/4


def test_one_rare_draw_to_which_the_score_gives_no_lead():
    def load(rng):
        return rng.normal() + (9 if rng.random() < 3e-5 else 0)

    result = estimate(LimitState({}, load, 4), "generalized_splitting", samples=20, pilot=60, steps=2)
    assert_agrees(result, 3e-5 + stats.norm.sf(4))
    assert result.relative_error < 0.25


def test_several_values_in_unlike_units_with_a_random_input():
    def margins(rng, x):
        return {"small": 1e-3 * (2.4 - x), "large": 100 * (2.6 - rng.normal()), "never": 1 + rng.random()}

    model = LimitState({"x": NORMAL}, margins, 0, fails="below")
    result = estimate(model, "generalized_splitting", samples=40, pilot=40, steps=2)
    small, large = stats.norm.sf([2.4, 2.6])
    assert_agrees(result, small + large - small * large)
    for name, value in (("small", small), ("large", large), ("never", 0)):
        output = result["outputs"][name]
        assert abs(output["estimate"] - value) <= 4.5 * (output["std_error"] or 0)


def test_moves_that_do_not_mix_are_reported():
    def guess(rng):
        return np.random.Generator(rng.bit_generator).normal()  # one seed decides the whole run

    plan = GeneralizedSplitting(pilot=50).prepare(LimitState({}, guess, 3.3).asked(), Rng(2))
    assert "slow_moves" in [warning.code for warning in plan.warnings]


def test_crude_and_auto_and_refusals():
    model = LimitState({"count": 4}, total, 2)
    for estimator in ("crude", "auto"):
        assert_agrees(estimate(model, estimator, relative_error=0.05), stats.norm.sf(1))
    for estimator in (CrossEntropy(), DesignPoint()):
        assert "takes rng" in estimator.why_not(model.asked())


def test_ties_and_failed_calls():
    def shares(rng):
        if rng.random() < 0.25:
            raise ArithmeticError("no equilibrium")
        return 0.7 + 0.1 * rng.integers(2)  # just below 0.8

    for rule, value in (("safe", 0.375), ("failure", 0.625)):
        assert_agrees(estimate(LimitState({}, shares, 0.8, on_error=rule), "crude", samples=2000), value)
    with pytest.raises(ArithmeticError):
        estimate(LimitState({}, shares, 0.8), "crude", samples=2000)


def test_a_simulator_that_does_not_repeat_itself_is_named():
    calls = []

    def drifting(rng):
        calls.append(None)
        return rng.normal() + len(calls) * 1e-9

    with pytest.raises(InputError, match="drifting does not repeat itself"):
        GeneralizedSplitting().prepare(LimitState({}, drifting, 4).asked(), Rng())


def test_a_run_that_does_not_end_is_cut(monkeypatch):
    def sometimes_endless(rng):
        x = rng.normal()
        while x > 2.5:
            rng.random(1000)
        return x

    monkeypatch.setattr("raresim_dist.models.limit_states.simulated.score._MOST_DRAWS", 10_000)
    with pytest.raises(InputError, match="drew over 10,000 numbers in one run, and was cut"):
        GeneralizedSplitting().prepare(LimitState({}, sometimes_endless, 4).asked(), Rng())


def test_an_argument_named_rng_can_be_an_input_the_point_or_a_default():
    for name, score in (("rng", lambda rng: rng), ("x", lambda rng: rng[0]), ("x", lambda x, rng=2: x * rng / 2)):
        model = LimitState({name: NORMAL}, black_box()(score), 1)
        assert model.asked().scores(np.array([[1.5]])) == [1.5]


def test_bad_input():
    with pytest.raises(InputError, match="'count' is no input"):
        LimitState({}, total, 1)
    with pytest.raises(InputError, match="one function"):
        LimitState({"count": 2}, [total, "count"], 1)
    with pytest.raises(InputError, match="is a Process"):
        estimate(LimitState({}, lambda rng: (rng.random() for _ in range(3)), 1), "crude")
