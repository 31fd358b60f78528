"""Cottrell's tilt and reverse time on the paper's examples, and what is particular to each."""

import itertools

import numpy as np
import pytest
from scipy.optimize import brentq

from raresim_dist import InputError, estimate
from raresim_dist.models import MeanTime, Reach, aloha
from tests.models.chains.examples import birth_death, tandem
from tests.support import assert_agrees, relative_variance

# Arrival, retry, the two equilibria; the chance by dense linear algebra; the exact speed-up of the paper's tilt.
ROWS = [
    (0.3, 0.049, 4, 31, 1.75875363703e-4, 70),
    (0.3, 0.039, 5, 39, 5.12086347682e-5, 187),
    (0.3, 0.032, 6, 47, 1.46173154867e-5, 538),
    (0.3, 0.028, 6, 54, 4.8911222563e-6, 1101),
    (0.3, 0.024, 8, 62, 1.48127447422e-6, 4023),
    (0.3, 0.019, 10, 79, 1.24861757683e-7, 34734),
    (0.27, 0.049, 3, 36, 4.05299539178e-6, 2268),
    (0.27, 0.032, 4, 55, 4.30536348578e-8, 113110),
]
RUIN = Reach(birth_death(0.3, 0.7, 30), 10, "n >= 30", "n == 0")
RUIN_CHANCE = ((7 / 3) ** 10 - 1) / ((7 / 3) ** 30 - 1)
OVERFLOW, OVERFLOW_CHANCE = Reach(tandem(20), {"a": 0, "b": 0}, "a + b >= 20", "a + b == 0"), 5.95112147503e-12


def cycle(arrival, retry, low, high):
    return Reach(aloha(arrival, retry, high), low, f"n >= {high}", f"n == {low}")


def tilted(matrix, states):
    """Equation (8) in these states, with roots by bisection."""
    result = matrix.copy()
    for i in states:
        jumps = np.arange(len(matrix)) - i
        if matrix[i] @ jumps < 0:
            root = brentq(lambda tilt, i=i, jumps=jumps: matrix[i] @ np.expm1(tilt * jumps), 1e-6, 3)
            result[i] *= np.exp(root * jumps)
    return result


def costs(matrix, proposal, low):
    """The relative variance and the mean length of a cycle under `proposal`, by dense linear algebra."""
    going = np.isin(np.arange(len(matrix)), [low, len(matrix) - 1], invert=True)

    def total(weights, gains):
        inner = np.linalg.solve(np.eye(going.sum()) - weights[going][:, going], gains[going])
        return gains[low] + weights[low, going] @ inner

    squared = np.divide(matrix**2, proposal, out=np.zeros_like(matrix), where=proposal > 0)
    variance = total(squared, squared[:, -1]) / total(matrix, matrix[:, -1]) ** 2 - 1
    return variance, total(proposal, np.ones(len(matrix)))


@pytest.mark.parametrize(("arrival", "retry", "low", "high", "chance", "speedup"), ROWS)
def test_aloha(arrival, retry, low, high, chance, speedup):
    model = cycle(arrival, retry, low, high)
    assert_agrees(estimate(model, "reverse_time", relative_error=0.01), chance)
    assert_agrees(result := estimate(model, "cottrell", relative_error=0.01), chance)
    assert not result.warnings

    matrix = model.finite.matrix.toarray()
    crude = np.prod(costs(matrix, matrix, low))
    assert crude / np.prod(costs(matrix, tilted(matrix, range(low + 1, high)), low)) == pytest.approx(speedup, rel=0.01)
    assert crude / (result.relative_error**2 * (result.work - result.extra["setup_work"])) >= 0.85 * speedup


def test_cottrell_has_the_variance_of_its_tilt():
    model = cycle(*ROWS[0][:4])
    matrix = model.finite.matrix.toarray()
    proposal = tilted(matrix, range(31))
    proposal[4, 4] = 0  # the first step never ends the cycle
    proposal[4] /= proposal[4].sum()
    result = estimate(model, "cottrell", samples=400_000)
    assert relative_variance(result) == pytest.approx(costs(matrix, proposal, 4)[0], rel=0.04)


@pytest.mark.parametrize(
    ("model", "estimators", "value"),
    [
        # By dense linear algebra, but for two closed forms.
        (Reach(aloha(0.3, 0.049, 31), 7, "n >= 31", "n < 8"), "reverse_time", 2.43641331145e-4),
        (Reach(aloha(0.27, 0.032, 55), 7, "n >= 55", "n < 8"), "reverse_time", 5.65212645572e-8),
        (MeanTime(aloha(0.3, 0.049, 31), 4, "n >= 31"), "cottrell reverse_time h_transform", 50703.9327163),
        (MeanTime(aloha(0.27, 0.032, 55), 4, "n >= 55"), "cottrell reverse_time", 187746887.627),
        (RUIN, "cottrell reverse_time h_transform", RUIN_CHANCE),
        (
            Reach(birth_death(1e-12, 1, 4), 1, "n >= 4", "n == 0"),
            "cottrell reverse_time h_transform",
            9.99999999999e-37,
        ),
        (OVERFLOW, "reverse_time h_transform", OVERFLOW_CHANCE),
        (
            MeanTime(birth_death("1e-3 * (4 - n)", 1, 4), 0, "n >= 4"),
            "cottrell reverse_time h_transform",
            41875752083.3,
        ),
    ],
)
def test_reference_values(model, estimators, value):
    for estimator in estimators.split():
        assert_agrees(estimate(model, estimator, relative_error=0.01), value)


def test_cottrell_finds_the_direction_of_the_target():
    falling = Reach(birth_death(0.7, 0.3, 30), 20, "n == 0", "n == 30")
    for position in (None, "-n", "(30 - n) ** 1.01"):
        result = estimate(falling, "cottrell", relative_error=0.01, position=position)
        assert_agrees(result, RUIN_CHANCE)
        assert result.extra["strength"] == 1


def test_cottrell_does_not_trust_a_tilt_with_infinite_variance():
    # Glasserman and Kou's counterexample: swapping the arrival rate with one of two equal service rates.
    with pytest.raises(InputError, match=r"variance is infinite.*h_transform"):
        estimate(OVERFLOW, "cottrell", position="a + b")
    small = Reach(tandem(8), {"a": 0, "b": 0}, "a + b >= 8", "a + b == 0")
    result = estimate(small, "cottrell", relative_error=0.03, position="a + b")
    assert_agrees(result, small.exact())
    assert result.extra["strength"] < 1
    assert "will not do" in result.warnings[0]


def test_a_computed_law_holds_the_answer_and_says_so():
    result = estimate(cycle(*ROWS[0][:4]), "reverse_time", samples=100)
    assert result.estimate == pytest.approx(ROWS[0][4], rel=1e-10)
    assert result.extra["zero_variance"]
    assert 0 < result.extra["solve_work"] <= result.extra["setup_work"] < result.work
    assert "holds the answer" in result.warnings[0]


def test_a_given_law_leaves_the_variance_of_a_hit_or_a_miss():
    # The walk back from 29 gets to 0 before 30 with the gambler's chance; the chain is reversible.
    model, ratio = Reach(birth_death(0.45, 0.55, 30), 1, "n >= 30", "n <= 1"), 0.45 / 0.55
    home = (1 - ratio) / (1 - ratio**29)
    result = estimate(model, "reverse_time", samples=100_000, stationary="(0.45 / 0.55) ** n")
    assert_agrees(result, 0.45 * (1 / ratio - 1) / (ratio**-29 - 1))
    assert relative_variance(result) == pytest.approx(1 / home - 1, rel=0.03)
    assert result.extra["solve_work"] == 0


@pytest.mark.parametrize(
    ("model", "law", "value", "kept"),
    [
        (OVERFLOW, "(2 / 9) ** (a + b)", OVERFLOW_CHANCE, True),
        (RUIN, "5 * (3 / 7) ** n", RUIN_CHANCE, True),
        (RUIN, "0.45 ** n * (n != 15)", RUIN_CHANCE, True),
        (RUIN, "1", RUIN_CHANCE, False),
    ],
)
def test_any_given_law_is_unbiased(model, law, value, kept):
    result = estimate(model, "reverse_time", relative_error=0.01, stationary=law)
    assert_agrees(result, value)
    assert result.extra["proposal"] == ("the given law" if kept else "the computed law")
    assert kept or "the given law will not do" in result.warnings[0]


@pytest.mark.parametrize("law", [None, "(3 / 7) ** n", "0.4 ** n"])
def test_paths_to_failure_have_the_conditional_law(law):
    model = Reach(birth_death(0.3, 0.7, 4), 0, "n >= 4", "n == 0")
    paths = [
        path["n"] for path in estimate(model, "reverse_time", samples=40, paths=600, stationary=law).extra["paths"]
    ]
    assert len(paths) == 600
    for path in paths:
        assert (path[0], path[-1]) == (0, 4)
        assert min(path[1:]) == 1
        assert all(abs(a - b) == 1 for a, b in itertools.pairwise(path))
    straight = 0.3**3 / ((7 / 3 - 1) / ((7 / 3) ** 4 - 1))
    assert np.mean([len(path) == 5 for path in paths]) == pytest.approx(straight, abs=4.5 * 0.5 / 600**0.5)


@pytest.mark.parametrize(
    ("model", "estimator", "settings", "message"),
    [
        (Reach(birth_death(1, 2, 9), 0, "n == 9", time=3), "cottrell", {}, r"model\.time.*h_transform"),
        (Reach(birth_death(1, 2, 9), 0, "n == 9", steps=30), "reverse_time", {}, r"model\.steps.*h_transform"),
        (RUIN, "reverse_time", {"stationary": "n - 15"}, r"estimator\.stationary: is -4 in the state n=11"),
        (RUIN, "reverse_time", {"stationary": "m"}, r"estimator\.stationary.*m"),
        (RUIN, "reverse_time", {"paths": -1}, "paths: must be at least 0"),
        (RUIN, "cottrell", {"position": {"n": 1}}, "position: must be an expression"),
        (OVERFLOW, "reverse_time", {"max_updates": 100}, r"too costly.*estimator\.stationary"),
    ],
)
def test_refusals_name_a_cure(model, estimator, settings, message):
    with pytest.raises(InputError, match=message):
        estimate(model, estimator, **settings)
