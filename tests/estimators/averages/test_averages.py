import itertools
import math

import numpy as np
import pytest
from scipy import optimize, stats

from raresim_dist import InputError, estimate
from raresim_dist.estimators import StochasticApproximation
from raresim_dist.models import ConditionedMean, JumpChain, TimeAverage
from raresim_dist.streams import Rng
from tests.models.chains.examples import birth_death, random_matrix
from tests.support import assert_agrees, relative_variance

SHARE = "min(0.5, n1 / max(n1 + n2, 1))"
MOVES = [(0.2, {"n1": 1}), (0.5, {"n2": 1}), (SHARE, {"n1": -1}), (f"1 - {SHARE}", {"n2": -1})]
LINKS = JumpChain({"n1": [0, 25], "n2": [0, 25]}, [{"rate": r, "change": c} for r, c in MOVES], time_step=0.5)
# The values are from dense linear algebra.
OVERLOAD, OVERLOAD_CHANCE = TimeAverage(LINKS, {"n1": 0, "n2": 0}, "n2 > 5", 0.9, 100), 2.9729529182e-5
CROWDED, CROWDED_MEAN = ConditionedMean(LINKS, "n2 > 5", 0.2463, "n1"), 1.64051025569
COIN = [[0.5, 0.5], [0.5, 0.5]]
BOTH = [("perron_tilt", {}), ("stochastic_approximation", {"learning_steps": 10**6})]


def tilted_law(matrix):
    """The Perron root and the product of the two Perron vectors, by dense eigenvalues."""
    (roots, right), (same, left) = np.linalg.eig(matrix), np.linalg.eig(matrix.T)
    law = np.abs(right[:, roots.real.argmax()] * left[:, same.real.argmax()])
    return roots.real.max(), law / law.sum()


def conditioned(tilt, rewards, at_least, observed):
    zeta = optimize.brentq(lambda zeta: tilted_law(tilt(zeta))[1] @ rewards - at_least, 0, 30)
    return tilted_law(tilt(zeta))[1] @ observed


def test_a_zeta_for_the_horizon_gains_far_more_than_the_papers():
    result = estimate(OVERLOAD, "perron_tilt", relative_error=0.005)
    assert_agrees(result, OVERLOAD_CHANCE)
    assert (1 / OVERLOAD_CHANCE - 1) / relative_variance(result) >= 500


def test_the_learned_tilt_has_the_papers_gain():
    result = estimate(OVERLOAD, "stochastic_approximation", relative_error=0.02)
    assert_agrees(result, OVERLOAD_CHANCE)
    assert result.extra["zeta"] == pytest.approx(0.0237, rel=0.05)
    assert (1 / OVERLOAD_CHANCE - 1) / relative_variance(result) == pytest.approx(31.5, rel=0.15)


@pytest.mark.parametrize(
    ("estimator", "precision", "closeness"), [("perron_tilt", 0.005, 1e-5), ("stochastic_approximation", 0.03, 0.03)]
)
def test_the_conditioned_network(estimator, precision, closeness):
    result = estimate(CROWDED, estimator, relative_error=precision)
    assert_agrees(result, CROWDED_MEAN)
    assert result.extra["zeta"] == pytest.approx(0.0141305, rel=closeness)
    assert result.extra["rho"] - 1 == pytest.approx(0.0016756, rel=10 * closeness)


def test_a_tilted_coin_has_the_variance_of_the_binomial_law():
    heads, chance = np.arange(160, 201), stats.binom.sf(159, 200, 0.5)
    weights = np.exp(-heads * 1.5) * ((1 + math.exp(1.5)) / 2) ** 200
    result = estimate(TimeAverage(COIN, 0, "state", 0.8, 200), "perron_tilt", samples=100_000, zeta=1.5)
    assert_agrees(result, chance)
    assert relative_variance(result) == pytest.approx(
        stats.binom.pmf(heads, 200, 0.5) @ weights / chance**2 - 1, rel=0.05
    )


@pytest.mark.parametrize(("estimator", "settings"), BOTH)
@pytest.mark.parametrize("seed", range(5))
def test_random_chains_with_real_rewards(estimator, settings, seed):
    matrix, (rewards, observed) = random_matrix(seed, size=4), np.random.default_rng(seed).normal(size=(2, 4))
    paths = np.array([(0, *path) for path in itertools.product(range(4), repeat=8)])
    chances, means = matrix[paths[:, :-1], paths[:, 1:]].prod(axis=1), rewards[paths[:, 1:]].mean(axis=1)
    at_least = 0.6 * means[chances > 0].max() + 0.4 * chances @ means
    result = estimate(TimeAverage(matrix, 0, list(rewards), at_least, 8), estimator, relative_error=0.02, **settings)
    assert_agrees(result, chances[means >= at_least].sum())

    at_least = tilted_law(matrix * np.exp(0.7 * rewards))[1] @ rewards
    model = ConditionedMean(matrix, list(rewards), at_least, list(observed + 5))
    value = conditioned(lambda zeta: matrix * np.exp(zeta * rewards / 10), rewards, at_least, observed + 5)
    assert_agrees(estimate(model, estimator, relative_error=0.003, **settings), value)


@pytest.mark.parametrize(("estimator", "settings"), BOTH)
@pytest.mark.parametrize(
    ("model", "value"),
    [
        (TimeAverage(COIN, 0, "0.1 * state", 0.09, 500), stats.binom.sf(449, 500, 0.5)),  # a tie, up to rounding
        (TimeAverage([[0.9, 0.1], [0.9, 0.1]], 0, "state", 1, 50), 1e-50),  # only the best path will do
        (TimeAverage(COIN, 0, "state", 0.45, 100), stats.binom.sf(44, 100, 0.5)),  # not rare
        # A period of 2: every other state is a toss. The first is in continuous time.
        (
            TimeAverage([[-5, 4, 1], [1, -1, 0], [9, 0, -9]], 0, "state == 2", 0.4, 100),
            stats.binom.sf(39, 50, 0.2),
        ),
        (ConditionedMean([[0, 0.8, 0.2], [1, 0, 0], [1, 0, 0]], "state == 2", 0.4, "state"), 0.9),
        (ConditionedMean([[0.9, 0.1], [0.3, 0.7]], "state", 0.1, "state"), 0.25),  # the condition holds anyway
    ],
)
def test_closed_forms(estimator, settings, model, value):
    assert_agrees(estimate(model, estimator, relative_error=0.01, **settings), value)


@pytest.mark.parametrize(("estimator", "settings"), BOTH)
def test_a_threshold_that_no_path_attains(estimator, settings):
    result = estimate(TimeAverage(birth_death(0.3, 0.7, 20), 0, "n", 15, 20), estimator, **settings)
    assert (result.estimate, result.samples) == (0, 0)
    with pytest.raises(InputError, match=r"model\.at_least.*nearest is 0\.5"):
        estimate(ConditionedMean([[0, 1], [0.5, 0.5]], "1 - state", 0.8, "state"), estimator, **settings)


def test_a_reducible_chain():
    # The step into the state with the reward 1 must come by step 21.
    model = TimeAverage([[0.9, 0.1 - 1e-6, 1e-6], [0, 1, 0], [0, 0, 1]], 0, [0.5, 0, 1], 0.8, 50)
    assert_agrees(estimate(model, "perron_tilt", relative_error=0.02), 1e-5 * (1 - 0.9**21))
    with pytest.raises(InputError, match=r"closed classes.*perron_tilt"):
        estimate(model, "stochastic_approximation")


def test_continuous_time_conditions_on_a_mean_over_time():
    rates, n = 0.3 * np.eye(9, k=1) + 0.7 * np.eye(9, k=-1), np.arange(9)
    value = conditioned(lambda zeta: rates + np.diag(zeta * n / 30 - rates.sum(axis=1)), n, 4, n == 0)
    model = ConditionedMean(birth_death(0.3, 0.7, 8), "n", 4, "n == 0")
    assert_agrees(estimate(model, "perron_tilt", relative_error=0.003), value)
    with pytest.raises(InputError, match="time_step"):
        estimate(model, "stochastic_approximation")


@pytest.mark.parametrize("schedule", ["adaptive", "global", "per_state", "constant"])
def test_a_fixed_zeta_finds_the_perron_root(schedule):
    matrix, rewards = random_matrix(3), np.arange(7) / 7 + 2
    model, settings = TimeAverage(matrix, 0, list(rewards), 2.5, 10), {"schedule": schedule, "zeta": 0.8}
    plan = StochasticApproximation(learning_steps=10**6, epsilon=1e-12, **settings).prepare(model, Rng())
    assert plan.extra["rho"] == pytest.approx(tilted_law(matrix * np.exp(0.8 * rewards))[0], rel=1e-8)
    assert plan.extra["learning_steps"] < 10**6  # the ε rule stopped it


@pytest.mark.parametrize(("schedule", "b"), [("global", 0.01), ("per_state", 0.01), ("constant", 1e-4)])
def test_the_papers_schedules_learn_a_small_chain(schedule, b):
    model = TimeAverage(COIN, 0, "state", 0.8, 20)
    plan = StochasticApproximation(schedule, b=b, learning_steps=2 * 10**6).prepare(model, Rng())
    (steps, zetas) = np.transpose(plan.curves["zeta"])
    assert zetas[-1] == pytest.approx(math.log(4), rel=0.03)
    assert plan.curves["rho"][-1][1] == pytest.approx(2.5, rel=0.04)
    assert steps[-1] == 2 * 10**6


def test_the_papers_constant_step_sizes_on_its_own_example():
    result = estimate(OVERLOAD, "stochastic_approximation", relative_error=0.04, schedule="constant", epsilon=1e-4)
    assert_agrees(result, OVERLOAD_CHANCE)
    assert result.extra["learning_steps"] < 4 * 10**6


@pytest.mark.parametrize("settings", [{"schedule": "global"}, {"learning_steps": 30_000}, {"zeta": 0.005}])
def test_what_is_not_yet_learned_is_in_the_interval(settings):
    result = estimate(CROWDED, "stochastic_approximation", relative_error=0.01, **{"learning_steps": 10**6, **settings})
    assert result.status == "exhausted"
    assert result.ci_low < CROWDED_MEAN < result.ci_high
    assert "learning is unfinished" in result.warnings[0]


@pytest.mark.parametrize(
    ("model", "estimator", "settings", "message"),
    [
        (CROWDED, "perron_tilt", {"zeta": 1}, r"estimator\.zeta.*null"),
        (OVERLOAD, "perron_tilt", {"zeta": 1000}, "at most 600"),
        (OVERLOAD, "stochastic_approximation", {"schedule": "globl"}, "did you mean global"),
        (OVERLOAD, "stochastic_approximation", {"schedule": "global", "b": 0.1}, "did not come back"),
        (OVERLOAD, "stochastic_approximation", {"a": 2}, "a: must be at most 1"),
        (OVERLOAD, "stochastic_approximation", {"b": 0.1}, "another schedule"),
    ],
)
def test_bad_settings(model, estimator, settings, message):
    with pytest.raises(InputError, match=message):
        estimate(model, estimator, **settings)
