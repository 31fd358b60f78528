"""Repeated rejection, and filtering on chains."""

import math

import numpy as np
import pytest
from scipy import stats

from raresim_dist import InputError, estimate
from raresim_dist.estimators import Filtered, RepeatedRejection
from raresim_dist.models import Reach, Recurrence, Survive
from raresim_dist.streams import Rng
from tests.models.chains.examples import birth_death, random_matrix, random_weights
from tests.support import assert_agrees

VARIANTS = ["direct", "loop", "binomial", "negative_binomial"]
QUEUE = birth_death(0.3, 0.7, 120)
BAND = Survive(birth_death(0.45, 0.55, 10), {"n": 2}, "0 < n < 7", 150)
BARRIER = Survive(Recurrence({"z": stats.norm(0, 0.02)}, {"x": "x + z"}), {"x": 0}, "-0.03 < x < 0.03", 50)
SHORT_RUIN = Reach(birth_death(0.3, 0.7, 8), {"n": 1}, "n >= 8", "n == 0")


def replications(estimator, model, n):
    rng = Rng(7)
    sample = estimator.sample(model, estimator.prepare(model, rng), rng, n)
    return sample.values * math.exp(sample.log_scale)


def assert_mean(values, mean):
    assert abs(values.mean() - mean) <= 4.5 * values.std() / math.sqrt(len(values)) + 1e-12 * mean


@pytest.mark.parametrize(
    ("model", "estimators", "value", "precision"),
    [  # by linear algebra in another program, and the barrier by quadrature
        (Survive(QUEUE, {"n": 1}, "n > 0", 20), ["crude", "repeated_rejection"], 0.00795732565841, 0.01),
        (Survive(QUEUE, {"n": 1}, "n > 0", 50), ["crude", "repeated_rejection"], 0.000192129451385, 0.04),
        (BAND, ["repeated_rejection"], 6.32430185007e-08, 0.1),
        (BARRIER, ["repeated_rejection"], 8.69005904915e-07, 0.03),
        (SHORT_RUIN, ["crude", "filtered"], 0.00151921420434, 0.02),
    ],
)
def test_reference_values(model, estimators, value, precision):
    for estimator in estimators:
        assert_agrees(estimate(model, estimator, relative_error=precision), value)


@pytest.mark.parametrize("variant", VARIANTS)
@pytest.mark.parametrize("seed", range(4))
def test_both_moments_of_repeated_rejection_on_random_chains(seed, variant):
    matrix, inside, count = random_matrix(seed), np.arange(7) < 5, 3
    model, staying = Survive(matrix, 0, inside, 6), matrix * inside
    r, failures = staying.sum(axis=1), np.arange(3000)[:, None]
    factors = r  # the mean square of the estimate of r, over r
    if variant == "binomial":
        factors = r + (1 - r) / count
    elif variant == "negative_binomial":
        chances = stats.nbinom.pmf(failures, count, np.clip(r, 1e-9, 1))
        factors = (chances * ((count - 1) / (failures + count - 1)) ** 2).sum(axis=0) / np.maximum(r, 1e-9)
    values = replications(RepeatedRejection(variant, count if "binomial" in variant else None), model, 30_000)
    assert_mean(values, np.linalg.matrix_power(staying, 6)[0].sum())
    assert_mean(values**2, np.linalg.matrix_power(factors[:, None] * staying, 6)[0].sum())


def test_the_roots_and_the_variance_in_extra():
    staying = np.diag(np.full(5, 0.45), 1) + np.diag(np.full(5, 0.55), -1)
    squared = staying.sum(axis=1)[:, None] * staying
    lam, gamma = 2 * math.sqrt(0.45 * 0.55) * math.cos(math.pi / 7), np.linalg.eigvals(squared).real.max()
    first, second = (np.linalg.matrix_power(matrix, 30)[1].sum() for matrix in (staying, squared))
    extra = estimate(Survive(BAND.chain, 2, BAND.inside, 30), "repeated_rejection", samples=200_000).extra
    assert (extra["lambda"], extra["gamma"]) == pytest.approx((lam, gamma), rel=1e-10)
    assert extra["predicted_gain"] == pytest.approx((lam / gamma) ** 30)
    assert extra["variance_ratio"] == pytest.approx(first * (1 - first) / (second - first**2))
    assert extra["sample_relative_variance"] == pytest.approx(second / first**2 - 1, rel=0.1)


def test_equal_chances_give_the_answer_at_once_however_small():
    result = estimate(Survive([[0.25, 0.25, 0.5], [0.5, 0, 0.5], [0, 0, 1]], 0, "state < 2", 900), "repeated_rejection")
    assert_agrees(result, 2.0**-900)
    assert result.samples < 1000


@pytest.mark.parametrize("variant", VARIANTS)
def test_a_state_that_cannot_stay_ends_its_path(variant):
    model = Survive([[0.5, 0.3, 0.2], [0, 0, 1], [0, 0, 1]], 0, "state < 2", 4)
    assert_agrees(estimate(model, "repeated_rejection", variant=variant, relative_error=0.03), 0.5**3 * 0.8)


def test_the_cap_on_trials_adds_no_bias():
    # One path in 300 comes to a state with r = 0.002, where the usual number of trials is far beyond the cap.
    matrix = [[0, 1 / 300, 299 / 300, 0], [0, 0.002, 0, 0.998], [0, 0, 1, 0], [0, 0, 0, 1]]
    model, estimator = Survive(matrix, 0, "state < 3", 2), RepeatedRejection("negative_binomial", 2)
    assert estimator.prepare(model, Rng(7))["most"] < 500
    values = replications(estimator, model, 10**6)
    assert_mean(values[values < 1], 0.002)


def test_rejection_refuses_what_it_cannot_do():
    with pytest.raises(InputError, match="variant=negative_binomial"):
        estimate(BARRIER, "repeated_rejection", variant="direct")
    with pytest.raises(InputError, match=r"1e\+12 trials in the state state=0"):
        estimate(Survive([[1e-12, 1], [0, 1]], 0, 0, 3), "repeated_rejection", variant="loop")
    for settings in ({"variant": "negative_binomial", "count": 1}, {"variant": "loop", "count": 5}, {"variant": "x"}):
        with pytest.raises(InputError):
            RepeatedRejection(**settings)


@pytest.mark.parametrize("horizon", [{}, {"steps": 5}, {"time": 3.0}])
@pytest.mark.parametrize("seed", range(4))
def test_filtered_has_the_mean_and_the_variance_it_predicts(seed, horizon):
    model = Reach({"matrix": random_weights(seed, density=0.6), "kind": "rates"}, [0, 1], 6, [0, 5], **horizon)
    values, plan = replications(Filtered(), model, 30_000), Filtered().prepare(model, Rng())
    assert_mean(values, model.exact())
    assert_mean(values**2, model.exact() ** 2 * (1 + plan.extra["relative_variance"]))


def test_filtered_integrates_out_one_unlikely_jump():
    # Z is 1e-200 times a geometric number of steps with mean 2.
    result = estimate(Reach([[0.5, 0.5, 1e-200], [0, 1, 0], [0, 0, 1]], 0, 2), "filtered", relative_error=0.01)
    assert_agrees(result, 2e-200)
    assert result.extra["relative_variance"] == pytest.approx(0.5)


def test_filtered_does_not_trust_a_sample_that_misses_the_main_route():
    matrix = [[0, 1e-9, 1, 1e-13], [0, 0, 0.5, 0.5], [0, 0, 1, 0], [0, 0, 0, 1]]
    result = estimate(Reach(matrix, 0, 3), "filtered", relative_error=0.05, samples=100_000)
    assert result.status == "exhausted"
    assert any("the estimate may be low" in warning for warning in result.warnings)
