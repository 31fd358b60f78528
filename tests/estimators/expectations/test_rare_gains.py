"""A rare large gain beside a common one. The exact values are those of Poisson, binomial and normal laws."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

from raresim_dist import estimate
from raresim_dist.estimators.chains.gains import Gains
from raresim_dist.estimators.expectations.path_function import path_length
from raresim_dist.estimators.expectations.survey import survey
from raresim_dist.models import Chain, JumpChain, PathMean, Recurrence
from raresim_dist.models.chains.gain_terms import terms_of
from raresim_dist.streams import Rng
from tests.support import assert_agrees

ARRIVALS = JumpChain({"n": [0, None]}, [{"rate": 1, "change": {"n": 1}}])
QUEUE = JumpChain({"n": [0, None]}, [{"rate": 1, "change": {"n": 1}}, {"rate": 2, "change": {"n": -1}}])
MARKED = Recurrence({"z": {"dist": "norm"}}, {"x": "x + z / 4", "t": "t + 1", "y": "where(t == 16, x, y)"})
BURSTS = Recurrence({"z": {"dist": "norm"}}, {"x": "0.6 * x + 0.8 * z", "t": "t + 1"})
BURST = 60 / stats.norm.sf(6)
FALL_AND_RISE = integrate.quad(lambda y: stats.norm.pdf(y) * stats.norm.sf(1 - y), -9, -3.5, epsabs=0)[0]


class Coins(Chain):
    names = ("n",)

    def next_states(self, states, rng):
        return states + (rng.random(states.shape) < 0.25)


def beside(chain, start, common, condition, mean, chance, **horizon):
    """The rare gain makes half of the mean."""
    return lambda: (PathMean(chain, start, final=f"{common} + {mean / chance} * ({condition})", **horizon), 2 * mean)


MODELS = {
    "jumps": beside(ARRIVALS, {"n": 0}, "n", "n >= 25", 5, stats.poisson.sf(24, 5), time=5),
    "own": beside(Coins(), 0, "n", "n >= 30", 10, stats.binom.sf(29, 40, 0.25), steps=40),
    "turn": beside(MARKED, {"x": 0, "t": 0, "y": 0}, "x * x", "y < -3.5 and x > 1", 2, FALL_AND_RISE, steps=32),
    "burst": lambda: (PathMean(BURSTS, {"x": 0, "t": 0}, steps=60, running=f"1 + {BURST} * (t == 27) * (x > 6)"), 120),
    "matrix": lambda: (
        PathMean([[0.5, 0.5, 1e-12], [0.5, 0.5, 1e-12], [0, 0, 1]], 0, steps=10, final=[0, 2, 1e11]),
        2,
    ),
}


@pytest.fixture(autouse=True)
def no_matrix(unlisted):
    unlisted()


@pytest.mark.parametrize("name", MODELS)
def test_crude_allows_for_it(name):
    model, mean = MODELS[name]()
    result = estimate(model, "crude", samples=5000)
    assert any("too rare to have been seen" in text for text in result.warnings)
    assert mean / 20 < result.std_error < 5 * mean


@pytest.mark.parametrize(("name", "estimator"), [("jumps", "h_transform"), ("turn", "cross_entropy")])
def test_each_term_is_steered_alone(name, estimator):
    model, mean = MODELS[name]()
    result = estimate(model, estimator, relative_error=0.02, samples=100_000)
    assert_agrees(result, mean)
    assert result.std_error < 0.03 * mean and len(result.extra["terms"]) == 2


@pytest.mark.parametrize("time_step", [None, 0.25])
def test_the_survey_measures_both_parts(time_step):
    """The queue is then close to its stationary law, in which n is at least 20 with the probability 3**-20."""
    moves = [{"rate": 0.8, "change": {"n": 1}}, {"rate": 2.4, "change": {"n": -1}}]
    horizon = {"steps": 160} if time_step else {"time": 40}
    model = PathMean(JumpChain({"n": [0, None]}, moves, time_step), {"n": 0}, final="1 + (n >= 20)", **horizon)
    gains, rng = Gains(model, 10**6), Rng()
    found = survey(gains, path_length(gains, rng), rng)
    assert found.weights.sum() == pytest.approx(1, rel=0.3)
    assert 0.5 < found.weights[found.totals[:, 0] == 2].sum() * 3**20 < 2


def test_terms_are_set_apart_only_at_switches():
    model = PathMean(QUEUE, {"n": 0}, time=1, running="n * (n + 1)", final="2 * (n + 1 - 5 * (n > 3)) / 4")
    assert [term.title for term in terms_of(model)] == [
        "running: n * (n + 1)",
        "final: (2 * (n + 1) / 4)",
        "final: 2 * (-1 * (5 * (n > 3))) / 4",
    ]


def test_an_ordinary_gain_keeps_its_error():
    result = estimate(PathMean(ARRIVALS, {"n": 0}, time=5, final="n + (n >= 25)"), "crude", samples=5000)
    assert not result.warnings and result.std_error == pytest.approx(math.sqrt(5 / 5000), rel=0.1)


def test_discounted_gains_are_steered():
    """Against the linear equations of the queue's first 80 states."""
    generator = np.diag(np.ones(79), 1) + np.diag(np.full(79, 2.0), -1)
    system = np.diag(generator.sum(axis=1) + 0.1) - generator
    time_above = np.linalg.solve(system, np.arange(80) >= 25)[0]
    on_arrival = 25 * np.linalg.solve(system[:25, :25], np.eye(25)[24])[0]
    for gain, mean in (({"running": "n >= 25"}, time_above), ({"until": "n >= 25", "final": "n"}, on_arrival)):
        model = PathMean(QUEUE, {"n": 0}, discount=0.1, **gain)
        result = estimate(model, "h_transform", relative_error=0.02, samples=50_000)
        assert not result.warnings
        assert_agrees(result, mean)
