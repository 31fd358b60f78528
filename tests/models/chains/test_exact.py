import itertools
import math

import mpmath
import numpy as np
import pytest
from scipy import linalg, optimize, sparse, stats

from raresim_dist.models import ConditionedMean, JumpChain, MeanTime, Reach, Survive, TimeAverage, aloha
from raresim_dist.models.chains import iteration
from raresim_dist.models.chains.elimination import eliminate
from raresim_dist.models.chains.perron import perron, spectral_radius
from tests.models.chains.examples import birth_death, generator, random_matrix, random_weights, tandem

SHARE = "min(0.5, n1 / max(n1 + n2, 1))"
TWO_LINK = JumpChain(
    {"n1": [0, 25], "n2": [0, 25]},
    [
        {"rate": rate, "change": {name: by}}
        for rate, name, by in [(0.2, "n1", 1), (0.5, "n2", 1), (SHARE, "n1", -1), (f"1 - {SHARE}", "n2", -1)]
    ],
    time_step=0.5,
)


def close(value, rel=1e-10):
    return pytest.approx(float(value), rel=rel, abs=0)


def by_rates(rates):
    return {"matrix": rates, "kind": "rates"}


@pytest.fixture(autouse=True)
def many_digits():
    with mpmath.workdps(250):
        yield


@pytest.mark.parametrize(
    ("model", "value"),
    [  # by linear algebra in another program
        (Reach(aloha(0.3, 0.049, 31), {"n": 4}, "n >= 31", "n == 4"), 0.000175875363703),
        (Reach(aloha(0.27, 0.032, 55), {"n": 7}, "n >= 55", "n < 8"), 5.65212645572e-08),
        (MeanTime(aloha(0.27, 0.032, 55), {"n": 4}, "n >= 55"), 187746887.627),
        (Reach(birth_death(0.3, 0.7, 30), {"n": 10}, "n >= 30", "n == 0"), 4.36891403235e-08),
        (Reach(birth_death(1e-12, 1, 4), {"n": 1}, "n >= 4", "n == 0"), 9.99999999999e-37),
        (Reach(tandem(20), {"a": 0, "b": 0}, "a + b >= 20", "a + b == 0"), 5.95112147503e-12),
        (MeanTime(birth_death("1e-3 * (4 - n)", 1, 4), {"n": 0}, "n >= 4"), 41875752083.3),
        (Survive(birth_death(0.45, 0.55, 10), {"n": 2}, "0 < n < 7", 150), 6.32430185007e-08),
        (TimeAverage(TWO_LINK, {"n1": 0, "n2": 0}, "n2 > 5", 0.9, 100), 2.9729529182e-05),
        (ConditionedMean(TWO_LINK, "n2 > 5", 0.2463, "n1"), 1.64051025569),
    ],
)
def test_reference_values(model, value):
    assert model.exact() == close(value)


def test_gamblers_ruin_far_below_any_rounding():
    ratio = mpmath.mpf(0.7) / mpmath.mpf(0.3)
    assert Reach(birth_death(0.3, 0.7, 800), 1, 800, 0).exact() == close((ratio - 1) / (ratio**800 - 1))
    assert Reach(birth_death(0.3, 0.7, 900), 1, 900, 0).exact() is None  # a double cannot hold it, and it is not 0


@pytest.mark.parametrize("seed", range(8))
def test_stiff_chains_against_250_digits(seed):
    rates = random_weights(seed, decades=25)
    q, chain = generator(rates), by_rates(rates)
    assert MeanTime(chain, 0, 6).exact() == close(mpmath.lu_solve(-q[:6, :6], mpmath.ones(6, 1))[0])
    assert Reach(chain, 1, 6, 0).exact() == close(mpmath.lu_solve(-q[1:6, 1:6], q[1:6, 6])[0])
    law = [*mpmath.lu_solve(-q[:6, :6].T, q[6, :6].T), 1]
    found = np.exp(Reach(chain, 1, 6, 0).finite.stationary.log_time)
    assert found.tolist() == [close(share / mpmath.fsum(law)) for share in law]


@pytest.mark.parametrize("time", [1e-6, 3.0, 1e4, 1e13])
@pytest.mark.parametrize("seed", range(3))
def test_a_horizon_in_time_against_the_matrix_exponential(seed, time):
    rates = random_weights(seed, size=6, decades=20, density=0.2)
    stopped = rates * np.array([0, 1, 1, 1, 1, 0])[:, None]
    assert Reach(by_rates(rates), 1, 5, 0, time=time).exact() == close(mpmath.expm(generator(stopped) * time)[1, 5])


def test_a_long_path_in_a_short_time():
    births = JumpChain({"n": [0, 100]}, [{"rate": 2, "change": {"n": 1}}])
    assert Reach(births, 0, 100, time=0.5).exact() == close(stats.poisson(1).sf(99))


def test_a_start_in_avoid_holds_for_its_own_time_first():
    model = Reach([[-2, 2, 0], [3, -4, 1], [0, 0, 0]], 0, target=2, avoid=0, time=0.7)
    assert model.exact() == close((1 - 2 * math.exp(-1.4) + math.exp(-2.8)) / 4)  # two exponentials, then one in four


@pytest.mark.parametrize("steps", [1, 40, 10**15])
def test_a_horizon_in_steps_however_long(steps):
    p = 1e-17
    model = Reach([[0.5, 0.5 - p, p], [0.25, 0.75 - p, p], [0, 0, 1]], 0, 2, steps=steps)
    assert model.exact() == close(-math.expm1(-p * steps))


@pytest.mark.parametrize("seed", range(4))
def test_short_horizons_against_every_path(seed):
    matrix, rewards = random_matrix(seed, 4), np.array([0.1, -0.2, 0.4, 0.0])
    paths = np.array(list(itertools.product(range(4), repeat=5)))
    chances = matrix[0, paths[:, 0]] * matrix[paths[:, :-1], paths[:, 1:]].prod(axis=1)
    first_stop = paths[np.arange(len(paths)), np.isin(paths, [0, 3]).argmax(axis=1)]
    assert Reach(matrix, 0, 3, [0, 3], steps=5).exact() == close(chances[first_stop == 3].sum())
    assert Survive(matrix, 0, "state != 2", 5).exact() == close(chances[(paths != 2).all(axis=1)].sum())
    enough = np.rint(10 * rewards)[paths].sum(axis=1) >= 5
    assert TimeAverage(matrix, 0, rewards, 0.1, 5).exact() == close(chances[enough].sum())


def test_a_start_set_has_stationary_weights():
    chain = birth_death("1 + n", 5, 4)  # its law is proportional to 1, 1/5, 2/25, ...
    means = [MeanTime(chain, n, 4).exact() for n in range(3)]
    assert MeanTime(chain, "n <= 2", 4).exact() == close(np.average(means, weights=[1, 1 / 5, 2 / 25]))


def test_a_stationary_law_beyond_the_range_of_doubles():
    logs = Reach(birth_death(1, 10, 2000), 1, 9, 0).finite.stationary.log_time
    assert logs == pytest.approx(math.log(0.9) - np.arange(2001) * math.log(10), rel=1e-11)


def test_time_step_makes_time_a_count_of_steps():
    assert MeanTime(birth_death(1, 3, 5, time_step=0.1), 0, 5).exact() == close(
        10 * MeanTime(birth_death(1, 3, 5), 0, 5).exact()
    )


@pytest.mark.parametrize("continuous", [False, True])
def test_conditioned_mean_against_dense_eigenvectors(continuous):
    weights = random_weights(1) if continuous else random_matrix(1)
    rewards = np.arange(7) % 3

    def law(zeta):
        tilted = (
            weights + np.diag(zeta * rewards - weights.sum(axis=1)) if continuous else weights * np.exp(zeta * rewards)
        )
        roots, left, right = linalg.eig(tilted, left=True)
        product = np.abs(left * right)[:, roots.real.argmax()]
        return product / product.sum()

    chain = by_rates(weights) if continuous else weights
    zeta = optimize.brentq(lambda zeta: law(zeta) @ rewards - 1.3, 0, 20, xtol=1e-14)
    assert ConditionedMean(chain, rewards, 1.3, "state").exact() == close(law(zeta) @ np.arange(7), 1e-9)
    assert ConditionedMean(chain, rewards, 0.01, "state").exact() == close(law(0) @ np.arange(7))


def test_perron_root_of_a_matrix_far_from_normal():
    skewed = sparse.csr_array(sparse.diags_array([np.full(199, 0.1), np.full(199, 0.9)], offsets=[1, -1]))
    root = 0.6 * math.cos(math.pi / 201)
    assert perron(skewed).root == close(root)
    reducible = sparse.csr_array(sparse.block_array([[skewed / 2, skewed], [None, skewed]]))
    assert spectral_radius(reducible, 1e9)[0] == close(root)


def test_iteration_agrees_with_elimination():
    overflow = Reach(tandem(9, "abc"), "a + b + c == 1", "a + b + c >= 9", "a + b + c == 0")
    slow = MeanTime(tandem(9, "abc"), "a + b + c == 0", "a + b + c >= 9")
    for model in (overflow, slow):
        part = model.transient()
        gains, leaks = part.hits if model is overflow else 1 / part.rates, part.hits + part.misses
        assert iteration.mean_total(part.moves, leaks, part.law, gains) == close(model.exact())
    for matrix in (
        overflow.finite.matrix,
        sparse.csr_array(random_matrix(0)),
        sparse.csr_array(np.roll(np.eye(5), -1, 1)),
    ):
        direct = eliminate(matrix, np.zeros(matrix.shape[0]), closed=True).log_stationary()
        assert np.ptp(iteration.log_stationary(matrix)[0] - direct) < 1e-10


def test_elimination_gives_up_at_its_limit():
    part = Reach(tandem(9, "abc"), "a + b + c == 0", "a + b + c >= 9", "a + b + c == 0").transient()
    assert eliminate(part.moves, part.hits + part.misses, most_work=1000) is None


@pytest.mark.parametrize(
    ("model", "value"),
    [
        (Reach(birth_death(0, 1, 5), 2, "n == 5"), 0),
        (Reach(birth_death(1, 1, 5), 1, "n == 5", "n == 3"), 0),
        (Reach(birth_death(1, 1, 5), 1, "n == 5", steps=3), 0),
        (Reach(birth_death(1e-30, 1, 50), 1, "n == 50"), 1),
        (Reach([[0, 1], [0, 1]], 0, 1, 1), 1),  # the target wins a tie
        (Survive(birth_death(1, 0, 9), 0, "n < 6", 6), 0),
        (Survive(birth_death(1, 1, 9), 0, "n < 6", 5), 1),
        (MeanTime(birth_death(1, 1, 9), 7, "n > 5"), 0),
        (TimeAverage(birth_death(1, 1, 9), 0, "n", 9.5, 10), 0),
        (TimeAverage(birth_death(1, 1, 9), 0, "0.1", 0.1, 10), 1),
    ],
)
def test_what_structure_settles(model, value):
    assert model.settled().value == model.exact() == value
