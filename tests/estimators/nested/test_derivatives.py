"""Derivatives by every method. Expected values are closed forms, or differences of answers by linear algebra."""

import functools
import math

import numpy as np
import pytest
from scipy import special, stats

from raresim_dist import InputError, estimate
from raresim_dist.estimators import Differences, Estimator, Sample
from raresim_dist.models import (
    Derivative,
    Diffusion,
    Expectation,
    JumpChain,
    LimitState,
    LongRun,
    Network,
    PathMean,
    Queue,
    Reach,
    Recurrence,
    Sum,
)
from tests.support import assert_agrees

NORMAL, EXPONENTIAL = {"dist": "norm"}, {"dist": "expon"}
PLANE = LimitState({"x": NORMAL | {"size": 4}, "c": 0.01}, "sum(x) / 2 + c", 7.01)
WAIT = Queue(EXPONENTIAL, {"dist": "expon", "scale": 0.5}, 20)
LINDLEY = Recurrence(
    {"service": {"dist": "expon", "scale": 0.5}, "gap": EXPONENTIAL}, {"w": "max(w + service - gap, 0)"}
)
MOVES = [{"rate": "load", "change": {"n": 1}}, {"rate": 1, "change": {"n": -1}}]
QUEUE = JumpChain({"n": [0, 40]}, MOVES, parameters={"load": 0.5})
BRIDGE, FAILURES = [[0, 1], [0, 2], [1, 2], [1, 3], [2, 3]], [1e-3, 2e-3, 1e-3, 0.0, 3e-3]
SQUARE = Expectation({"x": {"dist": "uniform", "scale": 2}}, "x * x")
density = stats.norm.pdf


def by_link(place):
    """The answer is linear in one link's probability."""
    ends = ([*FAILURES[:place], chance, *FAILURES[place + 1 :]] for chance in (1, 0))
    return np.subtract(*(Network(BRIDGE, [0, 3], failures).exact() for failures in ends))


def jumping(x):
    return x + 3 * (x > 1)


def distance(x, k):
    return abs(x - k)


@pytest.mark.parametrize(
    ("of", "by", "estimator", "value"),
    [
        (PLANE, "level", "cross_entropy", -density(7)),
        (PLANE, "inputs.c", "cross_entropy", density(7)),
        (PLANE, "inputs.x.scale", "score_function", 7 * density(7)),
        (PLANE, "inputs.x.2.loc", "weak_derivative", density(7) / 2),
        (
            LimitState({"x": {"dist": "norm", "loc": 1e6 + 5}, "c": 1e6}, "x - c", 0, fails="below"),
            "inputs.c",
            "auto",
            density(5),
        ),
        (LimitState({"x": {"dist": "norm", "mean": 10, "std": 2}}, "x", 20), "inputs.x.std", "auto", 2.5 * density(5)),
        (
            LimitState({"x": {"dist": "bernoulli", "p": 0.2, "size": 4}}, "sum(x)", 3),
            "inputs.x.p",
            "weak_derivative",
            0.384,
        ),
        (Sum({"dist": "poisson", "mu": 2}, 10, 50), "terms.mu", "score_function", 10 * stats.poisson(20).pmf(49)),
        (Sum({"dist": "gamma", "a": 2}, 10, 60), "terms.scale", "tilt", 60 * stats.gamma(20).pdf(60)),
        (WAIT, "service.scale", "siegmund", 41 * math.exp(-20)),
        (Network(BRIDGE, [0, 3], FAILURES), "failure.1", "score_function", by_link(1)),
        (Network(BRIDGE, [0, 3], FAILURES), "failure.3", "edge_marginals", by_link(3)),
        (LongRun(LINDLEY, "w", {"w": 0}), "chain.noise.service.scale", "pathwise", 3),
        (LongRun(LINDLEY, "w", {"w": 0}), "chain.noise.service.scale", "score_function", 3),
        (LongRun(LINDLEY, "w", {"w": 0}), "chain.noise.service.scale", "regenerative", 3),
        (LongRun(QUEUE, "n", {"n": 0}), "chain.parameters.load", "score_function", 4),
        (LongRun(QUEUE, "n >= 20", {"n": 0}), "chain.parameters.load", "auto", 20 * 0.5**19),
        (SQUARE, "inputs.x.scale", "weak_derivative", 4 / 3),
        (Expectation({"x": {"dist": "gamma", "a": 0.5}}, "log(x)"), "inputs.x.a", "auto", special.polygamma(1, 0.5)),
        (Expectation({"x": NORMAL}, jumping), "inputs.x.loc", "sobol", 1 + 3 * density(1)),
        (Expectation({"x": NORMAL}, functools.partial(distance, k=1.0)), "score.k", "crude", special.erf(0.5**0.5)),
    ],
)
def test_known_derivatives(of, by, estimator, value):
    result = estimate(Derivative(of, by), estimator, relative_error=0.04)
    assert_agrees(result, value, value_relative_error=1e-5)
    assert not result.warnings


@pytest.mark.parametrize(
    ("of", "by"),
    [
        (Reach(QUEUE, {"n": 0}, "n >= 4", time=5), "chain.parameters.load"),
        (Reach(QUEUE, {"n": 1}, "n >= 4", "n == 0"), "chain.parameters.load"),
        (PathMean(QUEUE, {"n": 0}, "n >= 5", time=3, running="n", final="n", discount=0.1), "chain.transitions.1.rate"),
    ],
)
def test_the_score_of_a_path_agrees_with_linear_algebra(of, by):
    result = estimate(Derivative(of, by), "score_function", relative_error=0.03)
    assert_agrees(result, result.exact)


@pytest.mark.parametrize("by", ["start.s", "time"])
def test_the_greeks_of_a_diffusion_are_those_of_black_and_scholes(by):
    call = PathMean(
        Diffusion({"s": "0.05 * s"}, {"s": "0.2 * s"}), {"s": 100}, time=1, final="max(s - 100, 0)", discount=0.05
    )
    values = {"start.s": special.ndtr(0.35), "time": 10 * density(0.35) + 5 * math.exp(-0.05) * special.ndtr(0.15)}
    assert_agrees(estimate(Derivative(call, by), "multilevel", relative_error=0.03), values[by])


@pytest.mark.parametrize("estimator", ["score_function", "differences"])
def test_a_gradient_has_each_derivative_and_its_elasticity(estimator):
    of = LimitState({"x": {"dist": "norm", "loc": 2, "scale": 3}, "y": {"dist": "norm", "scale": 4}}, "x + y", 27)
    result = estimate(
        Derivative(of, ["inputs.x.scale", "inputs.y.scale", "inputs.x.loc"]), estimator, relative_error=0.02
    )
    slopes, answer = (
        {"x.scale": 0.6 * density(5), "y.scale": 0.8 * density(5), "x.loc": density(5) / 5},
        special.ndtr(-5),
    )
    expected = {f"inputs.{key}": slope for key, slope in slopes.items()} | {"value": answer}
    expected |= {
        f"elasticity of inputs.{key}": at * slopes[key] / answer for key, at in zip(slopes, (3, 4, 2), strict=True)
    }
    assert result.outputs.keys() == expected.keys() and result.estimate == pytest.approx(
        result.outputs["inputs.x.scale"]["estimate"], abs=0
    )
    for name, value in expected.items():
        assert abs(result.outputs[name]["estimate"] - value) < 4.5 * result.outputs[name]["std_error"] < value


def test_the_bias_of_a_long_step_is_in_the_interval():
    """Five points are exact for a quartic, and far off for sin 3x at this step."""
    wave = Derivative(Expectation({"x": {"dist": "norm", "scale": 0.1}}, "sin(3 * x)"), "inputs.x.loc")
    result, value = estimate(wave, Differences("crude", step=0.4), relative_error=0.001), 3 * math.exp(-0.045)
    assert abs(result.estimate / value - 1) > 0.03 and result.ci_low < value < result.ci_high
    assert result.status == "exhausted" and "bias" in result.reason


def test_a_control_is_left_out_since_its_mean_would_change():
    of = Expectation({"x": EXPONENTIAL}, "x", control="x", control_mean=1)
    assert_agrees(estimate(Derivative(of, "inputs.x.scale"), relative_error=0.01), 1, value_relative_error=1e-6)


def test_an_estimator_of_ones_own_serves_a_derivative():
    class Shifted(Estimator):
        models = (LimitState,)

        def sample(self, model, plan, rng, n):
            normals = rng.standard_normal((n, 1)) + 5
            return Sample(np.exp(12.5 - 5 * normals[:, 0]) * (model.scores(normals) >= model.level), n)

    assert_agrees(
        estimate(Derivative(LimitState({"x": NORMAL}, "x", 5), "level"), Shifted(), relative_error=0.03), -density(5)
    )


def test_a_budget_that_ends_early_never_shows_the_inner_answer():
    result = estimate(Derivative(WAIT, "level"), work=2e5)
    assert result.status == "exhausted" and result.estimate is None


@pytest.mark.parametrize(
    ("of", "by", "estimator", "reason"),
    [
        (PLANE, "level", "pathwise", "indicator"),
        (Expectation({"x": NORMAL}, "x + (x > 1)"), "inputs.x.loc", "pathwise", "`x > 1` in score may jump"),
        (Expectation({"x": NORMAL}, jumping), "inputs.x.loc", "pathwise", "the replications jump"),
        (Expectation({"x": {"dist": "poisson", "mu": 2}}, "x"), "inputs.x.mu", "pathwise", "a draw of poisson"),
        (PathMean(LINDLEY, {"w": 1}, "w == 0", running="w"), "start.w", "pathwise", "enters a set"),
        (SQUARE, "inputs.x.scale", "score_function", "moves the support"),
        (PLANE, "inputs.c", "score_function", "no parameter of a density"),
        (
            Expectation({"x": {"dist": "mixture", "of": [NORMAL, {"dist": "uniform", "loc": -0.5}]}}, "x"),
            "inputs.x.of.1.loc",
            "score_function",
            "a jump in the density",
        ),
        (LimitState({"x": NORMAL, "y": NORMAL}, "x + y", 5, 0.5), "inputs.x.loc", "weak_derivative", "independent"),
        (Sum({"dist": "poisson", "mu": 2}, 10, 45.5), "level", "auto", "step function"),
    ],
)
def test_a_method_that_would_be_biased_refuses(of, by, estimator, reason):
    with pytest.raises(InputError, match=reason):
        estimate(Derivative(of, by), estimator)


@pytest.mark.parametrize(
    ("of", "by", "message"),
    [
        (WAIT, "servce.scale", "did you mean service.scale"),
        (WAIT, "event", "choose from interarrival.loc, interarrival.scale, level, service.loc, service.scale"),
        (Sum(EXPONENTIAL, 10, 30), "count", "cannot change by a little.*choose from level"),
        (WAIT, [], "a list of keys"),
        (WAIT, ["level", "level"], "twice"),
        (WAIT, [3], "choose from"),
    ],
)
def test_a_bad_key_names_the_choices(of, by, message):
    with pytest.raises(InputError, match=message) as raised:
        Derivative(of, by)
    assert raised.value.key == "by"
