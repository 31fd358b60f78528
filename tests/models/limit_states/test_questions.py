import math
import pickle

import numpy as np
import pytest
from scipy import stats

from raresim_dist import InputError, estimate
from raresim_dist.models import Expectation, LimitState
from raresim_dist.streams import Rng
from raresim_dist.sweep.study.identity import digest
from tests.support import assert_agrees, relative_variance

PAIR = {"x": {"dist": "norm", "size": 2}}


def test_inputs_reach_the_score_in_their_order():
    inputs = {"a": stats.norm(1, 2), "v": [stats.expon(scale=3), stats.uniform(2, 4)], "c": 5}
    normals = Rng().standard_normal((50, 4))
    before, quantiles = normals.copy(), stats.norm.cdf(normals)
    expected = 1 + 2 * normals[:, 0] - 3 * np.log1p(-quantiles[:, 1]) * (2 + 4 * quantiles[:, 2]) - 5
    assert LimitState(inputs, "a + v[0] * v[1] - c", 0).scores(normals) == pytest.approx(expected, rel=1e-9)
    assert np.array_equal(normals, before)


@pytest.mark.parametrize("law", [stats.gumbel_r(), stats.lomax(2), stats.norm(3, 2), stats.weibull_min(0.5)])
def test_far_tails_keep_their_digits(law):
    normals = np.array([[9.0], [20.0]])
    values = LimitState({"x": law}, "x", 0).scores(normals)
    assert law.logsf(values) == pytest.approx(stats.norm.logsf(normals[:, 0]), rel=1e-7)


def test_blocks_do_not_change_the_scores():
    model = LimitState({"x": {"dist": "norm", "loc": 1, "size": 300}}, "sum(x)", 0)
    normals = Rng().standard_normal((1000, 300))
    assert model.scores(normals) == pytest.approx(normals.sum(axis=1) + 300)


@pytest.mark.parametrize("correlation", [0.6, [[1, 0.6], [0.6, 1]], -0.5, 1])
def test_the_copula_gives_the_orthant_probability(correlation):
    # Sheppard's formula; the marginals do not matter, since the level is their median.
    model = LimitState({"x": {"dist": "expon", "size": 2}}, "min(x)", math.log(2), correlation)
    rho = correlation[0][1] if isinstance(correlation, list) else correlation
    assert_agrees(estimate(model, "crude", relative_error=0.003), 0.25 + math.asin(rho) / (2 * math.pi))


def test_crude_has_the_mean_and_the_variance_of_a_chi_square():
    result = estimate(Expectation(PAIR, "sum(x**2)"), "crude", samples=400_000)
    assert_agrees(result, 2)
    assert relative_variance(result) == pytest.approx(1, rel=0.03)


def test_nan_fails_and_shows_the_input():
    with pytest.raises(InputError, match=r"model.score: is NaN at a=2.0, x=\[-\d"):
        estimate(LimitState({"a": 2, **PAIR}, "a * sqrt(x[0])", 1), "crude", samples=1000)


def test_an_infinite_score_can_reach_a_level_but_has_no_mean():
    score = "where(x[0] > 0, 1 / 0, 0)"
    assert_agrees(estimate(LimitState(PAIR, score, 1e300), "crude"), 0.5)
    with pytest.raises(InputError, match="is inf at"):
        estimate(Expectation(PAIR, score), "crude", samples=1000)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"inputs": {"dist": "norm"}}, "inputs: must give each input a name"),
        ({"inputs": {"x y": {"dist": "norm"}}}, "cannot be used in a score"),
        ({"inputs": {"x": []}}, "inputs.x: is an empty list"),
        ({"inputs": {"x": {"dist": "norm", "size": 0}}}, "inputs.x.size"),
        ({"score": "sum(y)"}, "score: there is no variable 'y'"),
        ({"level": "high"}, "level: must be a finite number"),
        ({"correlation": 1.5}, "correlation: must be at most 1"),
        ({"correlation": -0.9}, "the least is -0.5"),
        ({"correlation": [[1, 0], [0, 1]]}, "3 × 3 matrix"),
        ({"correlation": [[1, 0.5, 0], [0, 1, 0], [0, 0, 1]]}, "symmetric"),
        ({"correlation": 4 * np.eye(3)}, "not covariances"),
        ({"correlation": [[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]]}, "not positive semidefinite"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(InputError, match=message):
        LimitState(**{"inputs": {"x": {"dist": "norm", "size": 3}}, "score": "sum(x)", "level": 1} | changes)


@pytest.mark.parametrize(
    ("given", "missing"), [({"control": "x[0]"}, "control_mean"), ({"control_mean": 0}, "control")]
)
def test_a_control_needs_its_mean(given, missing):
    with pytest.raises(InputError, match=f"{missing}: is missing"):
        Expectation(PAIR, "sum(x)", **given)


def test_the_key_follows_the_content_and_not_the_spelling():
    model = LimitState(PAIR, "sum(x)", 4)
    assert digest(model) == digest(LimitState({"x": [stats.norm()] * 2}, " sum(x)", 4.0, 0))
    assert digest(model) == digest(pickle.loads(pickle.dumps(model)))
    others = LimitState(PAIR, "sum(x)", 5), LimitState(PAIR, "max(x)", 4), LimitState(PAIR, "sum(x)", 4, 0.1)
    assert len({digest(one) for one in (model, *others)}) == 4
