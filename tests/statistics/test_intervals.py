import numpy as np
import pytest
from scipy import stats

from raresim_dist.statistics.intervals import binomial_interval, estimate_of, interval_of
from raresim_dist.statistics.reading import Reading
from raresim_dist.statistics.sample import Sample
from raresim_dist.statistics.tally import Tally


def tally_of(values, **others):
    return Tally.of(Sample(np.array(values, float), len(values), **others))


def test_students_interval():
    values = np.random.default_rng(0).normal(size=12)
    expected = stats.ttest_1samp(values, 0).confidence_interval(0.9)
    assert interval_of(tally_of(values), Reading(), 0.9) == pytest.approx(expected)


@pytest.mark.parametrize(("hits", "trials"), [(0, 10), (3, 1000), (10, 10), (1, 10**6)])
def test_the_exact_binomial_interval(hits, trials):
    low, high = binomial_interval(hits, trials, 0.99)
    assert stats.binom.sf(hits - 1, trials, low) == pytest.approx(0.005) if hits else low == 0
    assert stats.binom.cdf(hits, trials, high) == pytest.approx(0.005) if hits < trials else high == 1


def test_no_hits_give_a_bound_for_crude_and_no_interval_for_weights():
    tally = tally_of([0] * 1000)
    assert interval_of(tally, Reading(binomial=True), 0.95) == (0, pytest.approx(1 - 0.025 ** (1 / 1000)))
    assert interval_of(tally, Reading(), 0.95) == (None, None)
    assert estimate_of(tally, Reading()).error is None


def test_paths_cut_short_widen_the_exact_interval_upwards():
    low, high = interval_of(tally_of([1] * 5 + [0] * 95, truncated=20), Reading(binomial=True), 0.95)
    assert (low, high) == (binomial_interval(5, 100, 0.95)[0], binomial_interval(25, 100, 0.95)[1])


def test_a_stated_bias_is_part_of_the_error():
    assert estimate_of(tally_of([2.0] * 100), Reading(bias=0.03)).relative_error == pytest.approx(0.03)
