import itertools
import math

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from raresim_dist.estimators.networks.exponential_sum import tail


def assert_accurate(drops, digits):
    """Against the textbook's alternating series, summed with so many digits that its cancellation does no harm."""
    with mpmath.workdps(digits):
        rates = list(itertools.accumulate(map(mpmath.mpf, drops[::-1])))
        product = mpmath.fprod(rates)
        terms = [product / a * mpmath.exp(-a) / mpmath.fprod(b - a for b in rates if b is not a) for a in rates]
        total = mpmath.fsum(terms)
        assert max(map(abs, terms)) < total * mpmath.mpf(10) ** (digits - 20), "the reference needs more digits"
        expected = float(mpmath.log(total)), float(mpmath.fdot(terms, rates) / total)
    log_tail, hazard = tail(drops, np.empty(drops.size))
    assert log_tail == pytest.approx(expected[0], abs=1e-9)
    assert hazard == pytest.approx(expected[1], rel=1e-7, abs=1e-9)


@pytest.mark.parametrize(("links", "cut"), [(200, 2), (300, 60), (400, 200)])
@pytest.mark.parametrize(("likeliest", "rarest"), [(0.99, 0.9), (0.6, 0.3), (0.2, 1e-3), (1e-3, 1e-12)])
def test_hundreds_of_unequal_links(links, cut, likeliest, rarest):
    rates = np.random.default_rng(links).uniform(-math.log(likeliest), -math.log(rarest), links)
    assert_accurate(np.append(rates[:-cut], rates[-cut:].sum()), digits=300)


@given(st.lists(st.floats(-12, 2.5), min_size=1, max_size=25))
def test_rates_of_any_size_and_closeness(exponents):
    assert_accurate(10 ** np.array(exponents), digits=400)


@pytest.mark.parametrize("failure", [0.9, 0.5, 0.1, 1e-3, 1e-10])
@pytest.mark.parametrize(("links", "cut"), [(1740, 2), (1740, 25), (5000, 2500)])
def test_equal_links_give_a_binomial_tail(links, cut, failure):
    drops = -math.log(failure) * np.append(np.ones(links - cut), cut)
    expected = np.logaddexp.reduce(stats.binom.logpmf(np.arange(cut, links + 1), links, failure))
    assert tail(drops, np.empty(links))[0] == pytest.approx(expected, abs=1e-8)
