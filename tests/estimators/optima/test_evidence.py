"""The evidence against closed forms, and each Markov move against the law that it must keep."""

import math

import numpy as np
import pytest
from scipy import stats

from raresim_dist import estimate
from raresim_dist.errors import InputError
from raresim_dist.estimators import GeneralizedSplitting, SubsetSimulation, Tempering
from raresim_dist.estimators.moves.kernels import KERNELS, Chains
from raresim_dist.estimators.moves.mixing import gelman_rubin
from raresim_dist.estimators.moves.mixture import Mixture
from raresim_dist.models import LimitState, LogEvidence
from raresim_dist.streams import Rng
from tests.support import assert_agrees

PRIOR = {"x": {"dist": "norm", "size": 2}}
SEEN = LogEvidence(PRIOR, "-3000 - 50 * sum((x - 2)**2)", observe={"first": "x[0]"})
LOG_SEEN = -3000 + 2 * (stats.norm.logpdf(2, scale=math.sqrt(1.01)) + math.log(2 * math.pi * 0.01) / 2)
ASKEW = Mixture(
    np.array([0.7, 0.3]), np.array([[1.0, 0], [2, 1]]), np.array([[[1, 0], [0.5, 0.6]], [[0.4, 0], [0, 1.5]]])
)


@pytest.mark.parametrize("name", KERNELS)
@pytest.mark.parametrize("is_level", [False, True])
def test_a_move_keeps_its_law_and_moves(name, is_level):
    rng, law = Rng(1), stats.truncnorm(1, np.inf) if is_level else stats.norm(1.5, 0.5)
    points = np.column_stack([law.ppf(rng.random(20_000)), rng.standard_normal(20_000)])

    def evaluate(at):
        return at[:, 0].copy() if is_level else -3 * (at[:, 0] - 2) ** 2

    chains = Chains(points.copy(), evaluate(points), evaluate, **({"level": 1.0} if is_level else {"power": 0.5}))
    for _ in range(8):
        KERNELS[name](chains, ASKEW, 0.7, rng)
    assert stats.kstest(chains.points[:, 0], law.cdf).pvalue > 1e-3
    assert stats.kstest(chains.points[:, 1], "norm").pvalue > 1e-3
    assert (chains.values == evaluate(chains.points)).all()
    assert (chains.points != points).all(axis=1).mean() > 0.5


@pytest.mark.parametrize("name", ["random_walk", "independence", "langevin", "gibbs", "slice", "multiple_try"])
def test_splitting_has_the_same_moves(name):
    model = LimitState(PRIOR, "sum(x) / sqrt(2)", 3.5)
    assert_agrees(estimate(model, GeneralizedSplitting(move=name, pilot=300), samples=100), stats.norm.sf(3.5))


def test_subset_simulation_has_them_too():
    model = LimitState(PRIOR, "sum(x) / sqrt(2)", 3.5)
    assert_agrees(estimate(model, SubsetSimulation(move="slice", pilot=300), samples=30), stats.norm.sf(3.5))


@pytest.mark.parametrize("method", ["auto", Tempering(direct=False), "generalized_splitting"], ids=str)
def test_a_tiny_evidence_and_its_posterior(method):
    found = estimate(SEEN, method, absolute_error=0.03)
    assert abs(found.estimate - LOG_SEEN) < 4 * found.std_error
    assert abs(found.outputs["first"]["estimate"] - 200 / 101) < 4 * found.outputs["first"]["std_error"]
    draws = found.extra["draws"]
    assert np.average(draws["values"]["x"], axis=0, weights=draws["weights"]) == pytest.approx(200 / 101, abs=0.03)
    assert found.extra["gelman_rubin"] < 1.1


@pytest.mark.parametrize("method", [Tempering(pilot=20), GeneralizedSplitting(pilot=20)], ids=str)
def test_the_particles_make_up_for_a_fit_that_is_poor(method):
    plan = method.prepare(SEEN, Rng(1))
    plan["fit"]["means"] = (np.array(plan["fit"]["means"]) + 0.5).tolist()
    sample = method.sample(SEEN, plan, Rng(2), 1500)
    ratios = sample.values * math.exp(sample.log_scale - LOG_SEEN)
    assert abs(ratios.mean() - 1) < 4 * stats.sem(ratios) < 0.3


@pytest.mark.parametrize("method", [Tempering(particles=4, direct=False), "generalized_splitting"], ids=str)
def test_a_likelihood_may_be_zero(method):
    model = LogEvidence({"u": {"dist": "uniform"}}, "log(max(u - 0.9, 0))")
    found = estimate(model, method, absolute_error=0.03)
    assert abs(found.estimate - math.log(0.005)) < 4 * found.std_error


def test_gibbs_gives_chibs_estimate():
    assert Tempering(move="gibbs", pilot=500).prepare(SEEN, Rng(1)).extra["chib"] == pytest.approx(LOG_SEEN, abs=0.02)


def test_gelman_and_rubins_statistic_sees_chains_that_keep_apart():
    states = Rng(1).standard_normal((500, 8, 2))
    assert gelman_rubin(states) < 1.02
    states[:, :4, 1] += 3
    assert gelman_rubin(states) == pytest.approx(math.sqrt(1 + 2.25 * 8 / 7), rel=0.05)


def test_bad_likelihoods_are_named():
    with pytest.raises(InputError, match="log_likelihood: is NaN"):
        estimate(LogEvidence(PRIOR, "log(x[0])"), "tempering")
    with pytest.raises(InputError, match="the likelihood is 0 at all"):
        estimate(LogEvidence(PRIOR, "log(max(x[0] - 9, 0))"), "tempering")
