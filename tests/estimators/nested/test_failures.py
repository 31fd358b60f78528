"""Hits, and the samples of failures that are made of them. Expected values are closed forms and linear algebra."""

import math

import numpy as np
import pytest
from scipy import stats

from raresim_dist import InputError, estimate
from raresim_dist.estimators import CrossEntropy
from raresim_dist.estimators.auto import packaged
from raresim_dist.estimators.nested.inner import Inner
from raresim_dist.models import (
    Diffusion,
    Expectation,
    Failures,
    JumpChain,
    LimitState,
    Network,
    Queue,
    Reach,
    Sum,
    Survive,
)
from raresim_dist.streams import Rng

NORMAL, EXPONENTIAL = {"dist": "norm"}, {"dist": "expon"}
TWO_SIDED = LimitState({"x": NORMAL, "y": NORMAL}, "max(x - 4, -x - 4.3)", 0)
BOTH_TAILS = stats.norm.sf([4, 4.3])
WALK = JumpChain({"n": [0, 30]}, [{"rate": 0.3, "change": {"n": 1}}, {"rate": 0.7, "change": {"n": -1}}])
RUIN, WAIT = Reach(WALK, {"n": 1}, "n >= 12", "n == 0"), Queue(EXPONENTIAL, {"dist": "expon", "scale": 0.5}, 20)
IN_TIME = Reach(WALK, {"n": 0}, "n >= 8", time=10)
BRIDGE = Network([[0, 1], [0, 2], [1, 2], [1, 3], [2, 3]], [0, 3], 0.05)


@pytest.mark.parametrize(
    ("model", "estimator", "n", "value"),
    [
        (TWO_SIDED, "cross_entropy", 2000, BOTH_TAILS.sum()),
        (TWO_SIDED, "generalized_splitting", 200, BOTH_TAILS.sum()),
        (TWO_SIDED, "design_point", 2000, BOTH_TAILS.sum()),
        (BRIDGE, "crude", 30_000, None),
        (Sum(EXPONENTIAL, {"dist": "poisson", "mu": 10}, 50), "tilt", 4000, None),
        (Sum({"dist": "levy"}, 4, 1e8), "asmussen_kroese", 500, stats.levy(scale=16).sf(1e8)),
        (WAIT, "siegmund", 500, None),
        (RUIN, "h_transform", 100, None),
        (IN_TIME, "h_transform", 4000, None),
        (IN_TIME, "fixed_effort", 60, None),
        (Reach(WALK, {"n": 1}, "n >= 4", "n == 0"), "crude", 4000, None),
        (Survive(WALK, {"n": 1}, "n >= 1", steps=40), "fixed_effort", 60, None),
    ],
)
def test_the_weights_of_hits_add_up_to_the_answer(model, estimator, n, value):
    totals = Inner.prepared(packaged(estimator), model, Rng(1)).hits(Rng(2), n).totals(n)
    value = value or model.exact()
    error = totals.std(ddof=1) / math.sqrt(n)
    assert abs(totals.mean() - value) <= 4.5 * error + 1e-9 * value and error < 0.15 * value


def sample_of(model, estimator, count=1000):
    failures = estimate(Failures(model, count), estimator, samples=10).extra["failures"]
    assert len(failures["weights"]) <= count and sum(failures["weights"]) == pytest.approx(1)
    return failures, np.array(failures["weights"])


@pytest.mark.parametrize("estimator", ["cross_entropy", "generalized_splitting", "line_sampling"])
def test_each_mode_has_its_share_of_the_failures(estimator):
    failures, weights = sample_of(TWO_SIDED, estimator)
    x, share = np.array(failures["values"]["x"]), BOTH_TAILS[0] / BOTH_TAILS.sum()
    assert ((x >= 4) | (x <= -4.3)).all() and failures["effective"] > 100
    assert abs(weights @ (x > 0) - share) < 4.5 * math.sqrt(share * (1 - share) / failures["effective"])
    assert abs(np.mean(failures["nominal"]["x"])) < 0.2


def test_the_overshoot_of_failing_walks_is_exponential():
    failures, weights = sample_of(WAIT, "siegmund")
    overshoots = np.array([path[-1] for path in failures["values"]["position"]]) - 20
    assert abs(weights @ overshoots - 0.5) < 4.5 * 0.5 / math.sqrt(failures["effective"])  # it is 1 under the tilt


@pytest.mark.parametrize("estimator", ["h_transform", "fixed_effort"])
def test_failing_paths_are_paths_of_the_chain_given_the_event(estimator):
    failures, weights = sample_of(RUIN, estimator, count=300)
    paths = failures["values"]["n"]
    assert all(path[0] == 1 and path[-1] == 12 and set(np.abs(np.diff(path))) == {1} for path in paths)
    chances = (7 / 3) ** np.arange(4) - 1
    share = 0.3 * chances[3] / chances[2]  # of a step up from 2, by Doob's transform
    assert abs(weights @ [path[2] == 3 for path in paths] - share) < 4.5 * math.sqrt(0.25 / failures["effective"])


def test_the_estimate_is_that_of_the_question():
    result = estimate(Failures(WAIT), relative_error=0.01)
    assert result.exact == WAIT.exact() and abs(result.estimate / result.exact - 1) < 0.045
    assert result.extra["chosen"] == "siegmund" and "theta" in result.extra


def test_a_wide_sample_is_bounded():
    failures, weights = sample_of(LimitState({"x": NORMAL | {"size": 2000}}, "x[0]", 0), "crude")
    assert len(weights) * 2000 <= 200_000 and len(failures["values"]["x"][0]) == 2000


def test_what_has_no_failures_to_keep_says_so():
    with pytest.raises(InputError, match="no one event"):
        Failures(Expectation({"x": NORMAL}, "x"))
    with pytest.raises(InputError, match="no estimator keeps"):
        estimate(Failures(Reach(Diffusion({"x": 0}, {"x": 1}), 0, "x > 3", time=1)), CrossEntropy())
