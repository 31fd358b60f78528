"""Both tails of laws that SciPy takes from 1 − cdf or finds by a search. Values are from closed forms in mpmath."""

import math
import pickle
import warnings

import mpmath as mp
import numpy as np
import pytest
from scipy import special, stats

from raresim_dist import estimate
from raresim_dist.distributions import as_distribution
from raresim_dist.models import LimitState, Sum
from raresim_dist.models.limit_states.inputs import Inputs
from raresim_dist.streams import Rng
from tests.laws import check_continuous, check_discrete


def law_of(spec):
    return as_distribution("law", spec)


def named(value):
    return f"{value.dist.name}{value.args}" if hasattr(value, "dist") else None


@pytest.mark.parametrize(
    "frozen",
    [
        *(stats.halfnorm(), stats.pearson3(-0.5), stats.pearson3(3), stats.skewnorm(-30), stats.exponnorm(1)),
        *(stats.triang(0.5, 2, 3), stats.truncnorm(10, 39), stats.beta(0.5, 3), stats.t(3), stats.weibull_max(2)),
        *(stats.norminvgauss(1.25, 0.5), stats.foldcauchy(4), stats.vonmises(4), stats.gamma(1e9), stats.logistic()),
    ],
    ids=named,
)
def test_a_continuous_law_agrees_with_its_density(frozen):
    assert check_continuous(frozen) >= 2
    assert law_of(frozen).warnings() == []


@pytest.mark.parametrize(
    "frozen", [stats.betanbinom(5, 9.3, 1), stats.yulesimon(11), stats.poisson(1e11), stats.skellam(15, 8)], ids=named
)
def test_a_discrete_law_agrees_with_its_masses(frozen):
    assert check_discrete(frozen) >= 7


def test_a_wide_poisson_law_has_the_tail_of_its_summed_masses():
    mean, k = 10**11, 10**11 + 2 * 10**6
    with mp.workdps(30):
        first = float((k + 1) * mp.log(mean) - mean - mp.loggamma(k + 2))
    logs = first - np.cumsum(np.append(0, np.log1p((k + 2 - mean + np.arange(10**6)) / mean)))
    assert law_of(stats.poisson(mean)).logsf(k) == pytest.approx(special.logsumexp(logs), abs=1e-6)


@pytest.mark.parametrize(
    ("frozen", "sign", "level", "value"),
    [
        (stats.pearson3(-0.5), -1, 20, mp.gammainc(16, 96, regularized=True)),
        (stats.halfnorm(), -1, -1e-20, mp.erf(1e-20 / mp.sqrt(2))),
        (stats.triang(0.5), 1, 0.9999999999, 2 * (1 - 0.9999999999) ** 2),
        (stats.skewnorm(4), -1, 2.2, 1.26796396377e-21),  # by quadrature
        (stats.exponnorm(1), 1, 50, mp.exp(-49.5)),
    ],
    ids=named,
)
def test_a_limit_state_reaches_the_far_tail(frozen, sign, level, value):
    law = law_of(frozen)
    assert math.exp(law.logsf(level) if sign > 0 else law.logcdf(-level)) / float(value) == pytest.approx(1, abs=1e-5)
    result = estimate(LimitState({"x": frozen}, f"{sign} * x", level), "cross_entropy", relative_error=0.02)
    assert abs(result.estimate - float(value)) < 4 * result.std_error < 0.1 * float(value)


@pytest.mark.parametrize(
    ("model", "value"),
    [
        (Sum(stats.truncnorm(10, 39), 1, 12), mp.ncdf(-12) / mp.ncdf(-10)),
        (Sum(stats.bernoulli(4e-5), 10_000, 17), mp.betainc(17, 9984, 0, 4e-5, regularized=True)),
        (Sum(stats.exponnorm(1), 2, 60), 59 * mp.exp(-59)),  # E (1 + y) exp(−y), for y normal(60, 2)
    ],
)
def test_a_tilted_sum_reaches_the_far_tail(model, value):
    result = estimate(model, "state_dependent_tilt", relative_error=0.02)
    assert abs(result.estimate - float(value)) < 4 * result.std_error + 1e-6 * float(value) < 0.1 * float(value)


@pytest.mark.parametrize(("alpha", "beta"), [(1.5, 0.5), (1, 0.5)])
def test_a_stable_law_has_its_power_tails(alpha, beta):
    law, x = law_of(stats.levy_stable(alpha, beta)), 1e20
    tail = math.gamma(alpha) * math.sin(math.pi * alpha / 2) / math.pi * x**-alpha  # Nolan's Theorem 1.2
    np.testing.assert_allclose([law.sf(x), np.exp(law.logcdf(-x))], [(1 + beta) * tail, (1 - beta) * tail], rtol=1e-4)
    assert law.sf(0.7) == pytest.approx(stats.levy_stable.sf(0.7, alpha, beta), abs=1e-4)


def test_a_sum_of_stable_terms_is_stable():
    result = estimate(Sum(stats.levy_stable(1.5, 0.5), 3, 1e8), "asmussen_kroese", samples=2000)
    assert result.estimate == pytest.approx(3 * 1.5 * 1e-12 / math.sqrt(8 * math.pi), rel=1e-4, abs=0)


@pytest.mark.parametrize(("alpha", "parameterization"), [(1.5, "S0"), (1, "S0"), (1, "S1")])
def test_a_stable_law_keeps_its_parameterization(alpha, parameterization):
    frozen = stats.levy_stable(alpha, 0.5, loc=1, scale=3)
    frozen.parameterization = parameterization
    assert law_of(frozen).sf(2.5) == pytest.approx(1 - frozen.cdf(2.5), abs=1e-4)


@pytest.mark.parametrize("df", [1, 10, 5000])
def test_the_studentized_range_of_two_is_a_folded_t(df):
    x = np.array([0.1, 3, 20, 40])
    expected = math.log(2) + stats.t.logsf(x / math.sqrt(2), df)
    np.testing.assert_allclose(law_of(stats.studentized_range(2, df)).logsf(x), expected, atol=1e-6)


def test_only_a_law_whose_numbers_change_has_a_mark_in_its_identity():
    assert law_of(stats.beta(2, 3)).identity() == {"dist": "beta", "a": 2, "b": 3, "loc": 0, "scale": 1}
    z = np.array([-9.0, -1, 0.3])
    np.testing.assert_array_equal(
        law_of(stats.beta(2, 3)).from_normal(z[:2]), stats.beta.ppf(np.exp(special.log_ndtr(z[:2])), 2, 3)
    )
    assert law_of(stats.halfnorm()).identity() == {"dist": "halfnorm", "loc": 0, "scale": 1, "tails": "tabulated"}


class Counted(stats.rv_continuous):
    """Only a density: x exp(−x)."""

    calls = 0

    def _pdf(self, x):
        Counted.calls += 1
        return x * np.exp(-x)


def test_a_table_is_made_once_and_travels():
    law = law_of(Counted(a=0)())
    copy, before = pickle.loads(pickle.dumps(law)), Counted.calls
    assert copy.logsf(600) == pytest.approx(math.log(601) - 600, abs=1e-7)
    assert copy.logcdf(1e-100) == pytest.approx(math.log(0.5e-200), abs=1e-7)
    assert (copy.mean, copy.variance, copy.cumulant(0.5)) == pytest.approx((2, 2, math.log(4)), rel=1e-7)
    assert stats.kstest(copy.sample(Rng(1), 50_000), stats.gamma(2).cdf).pvalue > 1e-3
    assert Counted.calls == before


class Ramp(stats.rv_continuous):
    """It states no support."""

    def _pdf(self, x):
        return np.where((x > 0) & (x < 2), x / 2, 0.0)

    def _cdf(self, x):
        return np.clip(x, 0, 2) ** 2 / 4


class OnlyCdf(stats.rv_continuous):
    def _cdf(self, x):
        return -np.expm1(-x)


class Unnormalised(stats.rv_continuous):
    def _pdf(self, x):
        return 1.2 * np.exp(-x)


class TwoPoints(stats.rv_discrete):
    def _pmf(self, k):
        return np.where(k == 900, 1e-20, k == 0)


def test_a_mass_beyond_a_gap_is_kept():
    assert law_of(TwoPoints(a=0, b=1000)()).logsf(500) == pytest.approx(math.log(1e-20))


def test_a_density_may_end_inside_its_support():
    law = law_of(Ramp()())
    np.testing.assert_allclose([law.lower_quantile(60), law.sf(2 - 2**-30)], [2 * math.exp(-30), 2**-30], rtol=1e-4)


def test_a_law_says_how_far_it_is_known():
    law = law_of(OnlyCdf(a=0)())
    assert 1e-16 < law.smallest_tail < 1e-6
    assert law.logsf(-math.log(law.smallest_tail)) == pytest.approx(math.log(law.smallest_tail), abs=0.01)
    assert law.warnings(1e-4) == []
    assert "can be computed only down to" in law.warnings(1e-20)[0]
    assert "integrates to 1.2" in law_of(Unnormalised(a=0)()).warnings(0.1)[0]
    assert law_of(stats.dlaplace(1e-5)).warnings(1e-15)  # too wide for a table, and SciPy has only 1 − cdf
    assert 1e-210 < law_of(stats.logser(1 - 1e-6)).smallest_tail < 1e-100  # its sf underflows at 1e-212


def test_an_event_within_rounding_of_a_bound_is_warned_of():
    inputs = Inputs({"z": stats.norm(), "u": stats.uniform()}, None)
    assert "bound of uniform" in inputs.rounding_warnings(lambda points: 1 - points[:, 1] <= 1e-20)[0]
    assert inputs.rounding_warnings(lambda points: 1 - points[:, 1] <= 1e-10) == []
    assert inputs.rounding_warnings(lambda points: points[:, 0] >= 9) == []


@pytest.mark.parametrize("frozen", [stats.beta(0.5, 3), stats.beta(2, 3), stats.invgauss(1.5)], ids=named)
def test_far_quantiles_are_quiet(frozen):
    with warnings.catch_warnings(action="error"):
        x = law_of(frozen).from_normal(np.linspace(-37, 37, 75))
    assert np.all(np.diff(x) >= 0)


def test_a_tiny_beta_variate_has_its_probability():
    expected = mp.betainc(0.5, 3, 0, 1e-100, regularized=True)
    assert law_of(stats.beta(0.5, 3)).logcdf(1e-100) == pytest.approx(float(mp.log(expected)), abs=1e-7)
