"""Samplers, tails and tilts. Expected values come from SciPy in the body of a law, and from mpmath in its tails."""

import math
import pickle

import mpmath as mp
import numpy as np
import pytest
from scipy import integrate, special, stats

from raresim_dist.distributions import as_distribution, tilting
from raresim_dist.errors import InputError
from raresim_dist.streams import Rng

LISTED = stats.rv_discrete(values=([-2, 0, 1, 7], [0.3, 0.2, 0.4999, 0.0001]))()
CONTINUOUS = [
    *(stats.norm(1, 2), stats.expon(-1, 3), stats.gamma(0.3), stats.gamma(4.5, 1, 2), stats.uniform(-1, 3)),
    *(stats.laplace(1, 2), stats.lomax(0.5), stats.pareto(2.5, scale=2), stats.weibull_min(0.6)),
    *(stats.weibull_min(2, 0, 3), stats.lognorm(1.5, scale=2), stats.gumbel_r(), stats.beta(2, 3), stats.fisk(4)),
]
DISCRETE = [
    *(stats.bernoulli(0.2), stats.binom(40, 0.3, loc=-5), stats.poisson(0.4), stats.poisson(300), stats.geom(0.25, -1)),
    *(stats.nbinom(2.5, 0.2), stats.zipf(2.5), stats.randint(1, 7), stats.dlaplace(0.8), LISTED),
]


def law_of(spec):
    return as_distribution("law", spec)


def named(value):
    return str(law_of(value)) if hasattr(value, "dist") else None


def assert_fits(draws, edges, chances):
    """`chances` are those of the cells (−∞, edges[0]], ..., (edges[-1], ∞)."""
    counts = np.bincount(np.searchsorted(edges, draws), minlength=len(chances))
    possible = chances > 1e-14
    assert counts[~possible].sum() == 0
    assert stats.chisquare(counts[possible], chances[possible] / chances[possible].sum() * draws.size).pvalue > 1e-4


@pytest.mark.parametrize("frozen", CONTINUOUS + DISCRETE, ids=named)
def test_sampler_fits_out_to_both_tails(frozen):
    law = law_of(frozen)
    n = 2_000_000 if law.seconds else 100_000
    tails = np.geomspace(20 / n, 0.45, 12)
    edges = np.unique([frozen.ppf(tails), frozen.isf(tails)])
    assert_fits(law.sample(Rng(1), n), edges, np.diff([0, *frozen.cdf(edges), 1]))


@pytest.mark.parametrize("frozen", CONTINUOUS + DISCRETE, ids=named)
def test_body_agrees_with_scipy_after_pickling(frozen):
    law, z = pickle.loads(pickle.dumps(law_of(frozen))), np.linspace(-3.9, 3.9, 26)
    x = frozen.ppf(special.ndtr(z))
    for ours in (
        law.from_normal(z),
        law.upper_quantile(-special.log_ndtr(-z)),
        law.lower_quantile(-special.log_ndtr(z)),
    ):
        np.testing.assert_allclose(ours, x, rtol=1e-8)
    x = np.array([*x, *(x + 0.4), -100])
    np.testing.assert_allclose(law.sf(x), frozen.sf(np.floor(x) if law.discrete else x), rtol=1e-9, atol=1e-15)
    np.testing.assert_allclose(np.exp(law.logsf(x)), law.sf(x), rtol=1e-10)
    assert (law.sf(math.inf), law.sf(-math.inf)) == (0, 1)
    assert law.mean == pytest.approx(frozen.mean())


def mass_beyond(mass):
    return lambda k: mp.fsum(mass(j) for j in range(int(k) + 1, int(k) + 600))


FAR_TAILS = [
    (stats.norm(1, 2), lambda x: mp.ncdf((1 - x) / 2)),
    (stats.expon(-1, 3), lambda x: mp.exp(-(x + 1) / 3)),
    (stats.gamma(0.3), lambda x: mp.gammainc(0.3, x, regularized=True)),
    (stats.gamma(40), lambda x: mp.gammainc(40, x, regularized=True)),
    (stats.laplace(), lambda x: mp.exp(-x) / 2),
    (stats.lomax(1.5, scale=2), lambda x: (1 + x / 2) ** -1.5),
    (stats.pareto(2.5), lambda x: x**-2.5),
    (stats.weibull_min(0.6), lambda x: mp.exp(-(x**0.6))),
    (stats.lognorm(1.5), lambda x: mp.ncdf(-mp.log(x) / 1.5)),
    (stats.gumbel_r(), lambda x: -mp.expm1(-mp.exp(-x))),
    (stats.fisk(12), lambda x: 1 / (1 + x**12)),  # SciPy takes these two from 1 − cdf
    (stats.kappa4(0, 0), lambda x: -mp.expm1(-mp.exp(-x))),
    (stats.poisson(3), mass_beyond(lambda k: mp.exp(-3) * mp.mpf(3) ** k / mp.factorial(k))),
    (
        stats.binom(2000, 0.1),
        mass_beyond(lambda k: mp.binomial(2000, k) * mp.mpf(0.1) ** k * mp.mpf(0.9) ** (2000 - k)),
    ),
    (stats.nbinom(2.5, 0.5), mass_beyond(lambda k: mp.binomial(k + 1.5, k) * mp.mpf(0.5) ** (k + 2.5))),
    (stats.geom(0.25), lambda k: mp.mpf(0.75) ** k),
    (stats.dlaplace(0.8), lambda k: mp.exp(-0.8 * k) / (mp.exp(0.8) + 1)),
]


@pytest.mark.parametrize(("frozen", "tail"), FAR_TAILS, ids=named)
@pytest.mark.parametrize("depth", [20, 50, 500])
def test_tail_and_quantiles_hold_far_out(frozen, tail, depth):
    law = law_of(frozen)
    x = float(law.upper_quantile(depth))
    expected = float(mp.log(tail(mp.mpf(x))))
    assert law.logsf(x) == pytest.approx(expected, abs=1e-8)
    assert law.sf(x) == pytest.approx(math.exp(expected), rel=1e-8, abs=0)
    assert law.from_normal(-special.ndtri_exp([-depth])) == pytest.approx(x, rel=1e-9)
    if law.discrete:
        assert expected <= -depth < mp.log(tail(mp.mpf(x - 1)))
    else:
        assert expected == pytest.approx(-depth, abs=1e-8)


def test_zipf_has_a_power_tail():
    law = law_of(stats.zipf(2.5))
    for k in (10, 5000, 10**9):
        depth = -float(mp.log(mp.zeta(2.5, k + 1) / mp.zeta(2.5)))
        assert law.logsf(k + 0.5) == pytest.approx(-depth, rel=1e-12)
        assert law.upper_quantile(depth - 1e-10) == k


@pytest.mark.parametrize(
    "frozen", [stats.expon(), stats.gamma(3), stats.uniform(), stats.lomax(2), stats.gumbel_r()], ids=named
)
def test_lower_tail_keeps_its_digits(frozen):
    z = np.array([-30.0, -12, -7])
    np.testing.assert_allclose(law_of(frozen).from_normal(z), frozen.ppf(special.ndtr(z)), rtol=1e-9)


TILTS = [
    *((stats.norm(1, 2), 3.0), (stats.expon(-1, 3), 0.3), (stats.gamma(4.5, 1, 2), 0.4), (stats.gamma(2), -2.0)),
    *((stats.uniform(-1, 3), 5.0), (stats.uniform(), -3.0), (stats.uniform(), 1e-4), (stats.laplace(1, 2), 0.4)),
    *(
        (stats.weibull_min(2), np.float64(12)),
        (stats.invgauss(1.5, scale=2), 0.07),
        (stats.nbinom(2, 0.5), 0.68),
        (stats.gumbel_r(), 0.8),
        (stats.beta(2, 3), 40.0),
        (stats.lomax(1.5), -0.5),
    ),
    *((stats.bernoulli(1e-6), 13.0), (stats.binom(40, 0.3, loc=-5), -1.5), (stats.poisson(3), 4.0)),
    *((stats.geom(0.25, -1), 0.25), (stats.geom(0.5), -1.0), (stats.nbinom(2.5, 0.2), 0.2), (stats.zipf(2.5), -0.1)),
    *((stats.randint(1, 7), 2.0), (stats.dlaplace(0.8), 0.7), (LISTED, 1.5)),
]


@pytest.mark.parametrize(("frozen", "theta"), TILTS, ids=named)
def test_tilt_agrees_with_integration(frozen, theta):
    law = law_of(frozen)
    cumulant, draws = law.cumulant(theta), law.tilted(theta).sample(Rng(2), 100_000)
    edges = np.unique(np.quantile(law.tilted(theta).sample(Rng(3), 5000), [0.002, 0.05, 0.3, 0.6, 0.9, 0.998]).round(4))
    if law.discrete:
        points = np.arange(-2000, 8000)
        masses = np.exp(frozen.logpmf(points) + theta * points - cumulant)
        chances, mean = np.bincount(np.searchsorted(edges, points), masses), masses @ points
    else:
        ends = np.clip([-300, *edges, 600], *frozen.support())
        cells = integrate.tanhsinh(
            lambda x, k: x**k * np.exp(frozen.logpdf(x) + theta * x - cumulant),
            *np.sort([[*ends[:-1]], [*ends[1:]]], axis=0),
            args=(np.array([[0], [1]]),),
        ).integral
        chances, mean = cells[0], cells[1].sum()
    assert chances.sum() == pytest.approx(1, abs=1e-6)
    assert law.tilted_mean(theta) == pytest.approx(mean, rel=1e-6)
    assert_fits(draws, edges, chances)


@pytest.mark.parametrize("frozen", [stats.fisk(4), stats.t(5), stats.invgamma(3), stats.yulesimon(3)], ids=named)
def test_a_heavy_tail_is_refused_before_any_quadrature(frozen, monkeypatch):
    monkeypatch.setattr(tilting, "logsumexp", None)
    assert [law_of(frozen).cumulant(theta) for theta in (1e-3, 1.0)] == [math.inf] * 2


@pytest.mark.parametrize("frozen", [stats.expon(), stats.laplace(), stats.geom(0.5), stats.nbinom(3, 0.5)], ids=named)
def test_the_cumulant_is_infinite_beyond_its_domain(frozen):
    assert law_of(frozen).cumulant(1.0) == law_of(frozen).cumulant(1e4) == math.inf


def test_a_shifted_lattice_knows_its_own_points():
    law = law_of(stats.poisson(4, loc=0.1))
    x = law.sample(Rng(4), 500)
    np.testing.assert_allclose(law.sf(np.nextafter(x, -1)) - law.sf(x), stats.poisson.pmf(np.rint(x - 0.1), 4))


@pytest.mark.parametrize(
    ("frozen", "value"),
    [
        (stats.poisson(0), 0),
        (stats.bernoulli(1), 1),
        (stats.binom(5, 0), 0),
        (stats.geom(1), 1),
        (stats.nbinom(2, 1), 0),
    ],
)
def test_degenerate_laws_are_constants(frozen, value):
    law = law_of(frozen)
    assert (law.support, law.cumulant(2.0), law.tilted_mean(2.0)) == ((value, value), 2 * value, value)
    assert set(law.sample(Rng(), 50)) == set(law.tilted(2.0).sample(Rng(), 50)) == {value}


def test_observations_are_equally_likely_in_any_order():
    law, shuffled = (law_of({"dist": "empirical", "values": values}) for values in ([1, 2.5, 1, 7], [7, 1, 1, 2.5]))
    np.testing.assert_equal(law.identity(), shuffled.identity())
    np.testing.assert_allclose(law.sf([0, 1, 2.5, 7]), [1, 0.5, 0.25, 0])
    assert law.cumulant(300.0) == pytest.approx(2100 - math.log(4))
    assert_fits(law.sample(Rng(5), 100_000), [1, 2.5], np.array([0.5, 0.25, 0.25]))


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ({"dist": "normal"}, "law.dist: .* did you mean norm"),
        ({"dist": "gamma"}, "law.a: is missing"),
        ({"dist": "expon", "scale": -1}, "law.scale: must be above 0"),
        ({"dist": "poisson", "mu": 1, "scale": 2}, "law.scale: poisson has no such parameter"),
        ({"dist": "binom", "n": 2.5, "p": 0.5}, "law.n: must be a whole number"),
        ({"dist": "geom", "p": 0}, "law.p: must be above 0"),
        ({"dist": "beta", "a": -1, "b": 1}, "outside the range"),
        ({"dist": "empirical", "values": []}, "law.values: is empty"),
        ({"dist": "empirical", "values": [1, "x"]}, "law.values.1: must be a finite number"),
    ],
)
def test_bad_laws_name_the_key(spec, message):
    with pytest.raises(InputError, match=message):
        law_of(spec)
