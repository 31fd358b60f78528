"""The generator that a simulator gets under splitting has NumPy's methods, laws and types, and can be replayed."""

import copy

import numpy as np
import pytest
from scipy import stats

from raresim_dist.errors import NotApplicableError
from raresim_dist.models.limit_states.simulated.quantiles import QUANTILES
from raresim_dist.models.limit_states.simulated.recording import Recorder, Supply
from raresim_dist.streams import Rng

LAWS = {
    "random": ((), stats.uniform()),
    "uniform": ((2, 5), stats.uniform(2, 3)),
    "standard_normal": ((), stats.norm()),
    "normal": ((1, 2), stats.norm(1, 2)),
    "lognormal": ((1, 0.5), stats.lognorm(0.5, scale=np.e)),
    "standard_exponential": ((), stats.expon()),
    "exponential": ((3,), stats.expon(scale=3)),
    "standard_gamma": ((0.5,), stats.gamma(0.5)),
    "gamma": ((2, 3), stats.gamma(2, scale=3)),
    "chisquare": ((3,), stats.chi2(3)),
    "beta": ((2, 3), stats.beta(2, 3)),
    "weibull": ((1.5,), stats.weibull_min(1.5)),
    "pareto": ((2.5,), stats.lomax(2.5)),
    "power": ((3,), stats.powerlaw(3)),
    "rayleigh": ((2,), stats.rayleigh(scale=2)),
    "gumbel": ((1, 2), stats.gumbel_r(1, 2)),
    "laplace": ((1, 2), stats.laplace(1, 2)),
    "logistic": ((1, 2), stats.logistic(1, 2)),
    "standard_cauchy": ((), stats.cauchy()),
    "standard_t": ((4,), stats.t(4)),
    "triangular": ((1, 2, 5), stats.triang(0.25, 1, 4)),
    "geometric": ((0.3,), stats.geom(0.3)),
    "poisson": ((2.5,), stats.poisson(2.5)),
    "binomial": ((20, 0.1), stats.binom(20, 0.1)),
    "integers": ((-2, 7), stats.randint(-2, 7)),
    "choice": ((7,), stats.randint(0, 7)),
}
OTHERS = {
    "bytes": (5,),
    "dirichlet": ([1, 2],),
    "f": (3, 4),
    "hypergeometric": (5, 6, 4),
    "logseries": (0.5,),
    "multinomial": (9, [0.5, 0.5]),
    "multivariate_hypergeometric": ([5, 6], 4),
    "multivariate_normal": ([0, 1], [[1, 0.5], [0.5, 1]]),
    "negative_binomial": (3, 0.5),
    "noncentral_chisquare": (3, 1),
    "noncentral_f": (3, 4, 1),
    "permutation": (9,),
    "permuted": ([1, 2, 3, 4],),
    "vonmises": (0, 1),
    "wald": (1, 2),
    "zipf": (2,),
}


def recorder(sites=(), normals=(), stream=0):
    return Recorder(Supply(Rng(stream)), sites, normals, 10**6)


def at_normals(draw, normals):
    """What `draw` gives if these are the normals of its last site."""
    sites = []
    for _ in range(2):  # both calls from one place, since that is part of a site
        rng = recorder(sites, normals[: len(sites)])
        found, sites = draw(rng), rng.sites[-1:] * len(normals)
    return found


@pytest.mark.parametrize("name", LAWS)
def test_a_draw_is_the_quantile_of_its_normal(name):
    assert QUANTILES.keys() - LAWS.keys() == {"multinomial"}  # which has a test of its own
    (arguments, law), normals = LAWS[name], [-6.0, -1.3, -0.1, 0.4, 2.2, 6.0]
    wanted = [law.ppf(stats.norm.cdf(z)) if z < 0 else law.isf(stats.norm.sf(z)) for z in normals]
    singly = at_normals(lambda rng: [getattr(rng, name)(*arguments) for _ in normals], normals)
    together = at_normals(lambda rng: getattr(rng, name)(*arguments, size=(2, 3)), normals)
    np.testing.assert_allclose([singly, together.ravel()], [wanted, wanted], rtol=1e-6)
    numpys = getattr(np.random.default_rng(0), name)
    assert type(singly[0]) is type(numpys(*arguments)) and together.dtype == numpys(*arguments, size=1).dtype


def test_every_other_way_to_draw_repeats_on_its_record():
    def draws(rng):
        rng.shuffle(cards := list(range(9)))
        found = [getattr(rng, name)(*arguments) for name, arguments in OTHERS.items()]
        found += [rng.choice(9, 3, replace=False), rng.integers(2**63), rng.normal([0, 9], scale=[[1], [2]])]
        found += [stats.expon.rvs(random_state=rng), stats.qmc.Sobol(2, rng=rng).random(2), rng.spawn(2)[1].random()]
        found += [rng.bit_generator.random_raw(), rng.random(2, np.float32), rng.integers(2, size=3, dtype=bool)]
        return repr([cards, found, rng.choice(["a", "b"], p=[0.5, 0.5]), rng.random(out=np.empty(2))])

    found, rng = [], recorder()
    for stream in (1, 2):
        found.append(draws(rng))
        rng = recorder(rng.sites, rng.normals, stream)
    assert found[0] == found[1] != draws(recorder(stream=1))


def test_seeded_methods_and_weighted_choices_have_their_laws():
    rng = recorder()
    assert stats.kstest([rng.wald(1, 1) for _ in range(2000)], stats.wald.cdf).pvalue > 1e-4
    normals = stats.norm.ppf([0.19, 0.21, 0.49, 0.51]).tolist()
    chosen = at_normals(lambda rng: [rng.choice(list("abcd"), p=[0.2, 0, 0.3, 0.5]) for _ in normals], normals)
    assert chosen == list("accd")


def test_multinomial_counts_and_many_choices_have_their_laws():
    rng, chances = recorder(), np.array([0.6, 0.005, 0.395])
    counts = rng.multinomial(10, chances, size=2000)
    assert (counts.sum(axis=1) == 10).all() and rng.multinomial(3, [0, 1, 0]).tolist() == [0, 3, 0]
    assert counts[:, 2].var() == pytest.approx(10 * 0.395 * 0.605, rel=0.15)
    for found in (counts.sum(axis=0), np.bincount(rng.choice(3, 20_000, p=chances))):
        assert stats.chisquare(found, 20_000 * chances).pvalue > 1e-4


def test_bad_arguments_raise_as_in_numpy():
    rng = recorder()
    for draw in (lambda: rng.exponential(-1), lambda: rng.integers(3, 3), lambda: rng.choice(2, p=[0.5, 0.6])):
        with pytest.raises(ValueError):
            draw()
    with pytest.raises(NotApplicableError, match="copies rng"):
        copy.deepcopy(rng)


def test_draws_stay_aligned_when_the_control_flow_changes():
    def wait(rng):
        return rng.exponential()

    def run(rng, arrivals):
        for _ in range(arrivals):
            wait(rng)
        return [wait(rng) for _ in range(3)]

    first = recorder()
    assert run(first, 2) == run(recorder(first.sites, first.normals), 5)
