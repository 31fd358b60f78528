import math

import numpy as np
import pytest
from scipy import linalg, stats

from raresim_dist import InputError, estimate
from raresim_dist.models import Reach, Recurrence, Survive
from tests.models.chains.examples import birth_death, random_matrix, random_weights
from tests.support import assert_agrees, relative_variance

RUIN = Reach(birth_death(0.3, 0.7, 30), 10, "n >= 30", "n == 0")
RUIN_CHANCE = ((7 / 3) ** 10 - 1) / ((7 / 3) ** 30 - 1)


def test_the_exact_h_has_no_variance():
    result = estimate(RUIN, "h_transform", samples=100, h="(7 / 3) ** n - 1")
    assert result.estimate == pytest.approx(RUIN_CHANCE, rel=1e-11)
    assert result.extra["zero_variance"]
    assert result.relative_error < 1e-10


def test_a_given_h_has_the_variance_that_linear_algebra_gives():
    steps = 0.3 * np.eye(31, k=1) + 0.7 * np.eye(31, k=-1)
    guide = 2.0 ** np.arange(31) * (np.arange(31) > 0)
    squared = (steps * (steps @ guide)[:, None] / np.maximum(guide, 1))[1:30]
    moment = np.linalg.solve(np.eye(29) - squared[:, 1:30], squared[:, 30])[9]
    result = estimate(RUIN, "h_transform", samples=100_000, h="2 ** n")
    assert_agrees(result, RUIN_CHANCE)
    assert relative_variance(result) == pytest.approx(moment / RUIN_CHANCE**2 - 1, rel=0.05)


@pytest.mark.parametrize(
    ("h", "kept"),
    [("2 ** n * (n != 17)", True), ("0", True), ("(7 / 3) ** n * (n < 30)", True), ("10 ** n", False), ("1", False)],
)
def test_a_poor_h_is_unbiased_or_replaced(h, kept):
    result = estimate(RUIN, "h_transform", relative_error=0.01, h=h)
    assert_agrees(result, RUIN_CHANCE)
    assert result.extra["proposal"] == ("the given h" if kept else "the learned h")
    assert kept or "the given h will not do" in result.warnings[0]


def test_an_h_that_overlooks_a_route_is_not_believed():
    # Half of the answer goes through state 2, which this h all but never visits.
    matrix = [
        [0, 0.5, 0.5, 0, 0],
        [0, 0, 0, 1e-6, 1 - 1e-6],
        [0, 0, 0, 1e-6, 1 - 1e-6],
        [0, 0, 0, 1, 0],
        [0, 0, 0, 0, 1],
    ]
    result = estimate(Reach(matrix, 0, 3), "h_transform", relative_error=0.01, h=[1, 1e-6, 1e-15, 1, 0])
    assert_agrees(result, 1e-6)


@pytest.mark.parametrize(("time", "count"), [(0.01, 3), (1, 40), (30, 200)])
def test_a_deadline_for_a_poisson_process(time, count):
    model = Reach(birth_death(1, 0, count), 0, f"n >= {count}", time=time)
    assert_agrees(estimate(model, "h_transform", relative_error=0.02), stats.poisson.sf(count - 1, time))


def test_a_deadline_for_one_slow_jump_has_the_variance_of_its_weight():
    # The time is drawn at the rate 1/t and weighed by exp(T/t): a second moment of e − 1.
    result = estimate(Reach(birth_death(1e-20, 0, 1), 0, "n == 1", time=1e6), "h_transform", samples=200_000)
    assert_agrees(result, 1e-14)
    assert relative_variance(result) == pytest.approx(math.e - 2, rel=0.02)


def test_a_billion_steps_in_one_state():
    result = estimate(Reach([[1 - 1e-13, 1e-13], [0, 1]], 0, 1, steps=1e9), "h_transform", relative_error=0.01)
    assert_agrees(result, -math.expm1(-1e-4))


@pytest.mark.parametrize("seed", range(6))
def test_horizons_on_random_chains(seed):
    # Against dense powers and exponentials. State 5 is avoided and state 6 is the target.
    start, matrix, rates = seed % 5, random_matrix(seed), random_weights(seed, decades=3)
    matrix[4, [0, 6]], rates[4, 6] = 0.01, 0.01  # so that the ring neither ends in the avoided state nor dies out
    matrix /= matrix.sum(axis=1, keepdims=True)
    survival = (np.linalg.matrix_power(matrix[:5, :5], 60) @ np.ones(5))[start]
    stopped = np.vstack([matrix[:5], np.eye(7)[5:]])
    generator = np.vstack([(rates - np.diag(rates.sum(axis=1)))[:5], np.zeros((2, 7))])
    cases = [
        (Survive(matrix, start, "state < 5", 60), survival),
        (Reach(matrix, start, 6, 5, steps=25), np.linalg.matrix_power(stopped, 25)[start, 6]),
        (Reach({"matrix": rates, "kind": "rates"}, start, 6, 5, time=2), linalg.expm(2 * generator)[start, 6]),
    ]
    for model, value in cases:
        for most in (None, 20 * np.count_nonzero(matrix)):  # with the second, the table of all steps does not fit
            result = estimate(model, "h_transform", relative_error=0.01, max_updates=most)
            assert_agrees(result, value)


@pytest.mark.parametrize("steps", [1500, 1501])
def test_survival_of_a_periodic_chain_beyond_the_table(steps):
    band = 0.45 * np.eye(6, k=1) + 0.55 * np.eye(6, k=-1)
    model = Survive(birth_death(0.45, 0.55, 10), 2, "0 < n < 7", steps)
    result = estimate(model, "h_transform", relative_error=0.01, max_updates=500)
    assert_agrees(result, np.linalg.matrix_power(band, steps)[1].sum())
    assert not result.extra["zero_variance"]


def test_h_is_set_aside_under_a_horizon():
    model = Reach(birth_death(0.3, 0.7, 9), 0, "n == 9", steps=9)
    result = estimate(model, "h_transform", samples=50, h="2 ** n")
    assert result.estimate == pytest.approx(0.3**8)
    assert "horizon" in result.warnings[0]


def test_it_needs_a_matrix():
    walk = Recurrence({"z": stats.norm()}, {"x": "x + z"})
    with pytest.raises(InputError, match=r"transition matrix.*fixed_effort"):
        estimate(Reach(walk, {"x": 0}, "x > 9", "x < -1"), "h_transform")
