import functools
import itertools
import json
import math
import operator
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from raresim_dist.statistics.intervals import estimate_of, interval_of
from raresim_dist.statistics.moments import Moments
from raresim_dist.statistics.reading import Reading
from raresim_dist.statistics.sample import Sample
from raresim_dist.statistics.tally import Tally

values = st.builds(math.ldexp, st.integers(-1000, 1000).map(float), st.integers(-30, 30))
batches = st.lists(st.lists(values, min_size=1, max_size=40), min_size=1, max_size=5)


def added(parts):
    return functools.reduce(operator.add, parts)


@given(batches, st.sampled_from([0, -960, 900]))
def test_merged_moments_are_those_of_the_whole(batches, shift):
    merged = added(Moments.of(np.ldexp(batch, shift)) for batch in batches)
    whole = [Fraction(x) * Fraction(2) ** (shift - merged.exponent) for x in itertools.chain(*batches)]
    mean = sum(whole) / len(whole)
    assert merged.mean == pytest.approx(float(mean), abs=1e-14)
    for power, ours in ((2, merged.m2), (3, merged.m3), (4, merged.m4)):
        assert ours == pytest.approx(float(sum((x - mean) ** power for x in whole)), abs=1e-12)
    assert (merged.count, merged.nonzero) == (len(whole), sum(x != 0 for x in whole))
    assert list(merged.largest) == sorted((abs(x) for x in whole if x), reverse=True)[: len(merged.largest)]


@given(st.integers(0, 1000), st.lists(st.integers(1, 50), min_size=2, max_size=5))
def test_a_merged_ratio_has_the_delta_method_error(seed, sizes):
    generator = np.random.default_rng(seed)
    below = generator.exponential(size=sum(sizes)) * np.repeat(generator.lognormal(0, 2, len(sizes)), sizes)
    above = below * generator.random(below.size)
    parts = zip(*(np.split(column, np.cumsum(sizes)[:-1]) for column in (above, below)), strict=True)
    tally = added(Tally.of(Sample(a, 1, -600.0, b, denominator_log_scale=-30.0)) for a, b in parts)
    estimate, ratio = estimate_of(tally, Reading()), above.sum() / below.sum()
    error = np.std(above - ratio * below, ddof=1) / below.mean() / math.sqrt(below.size)
    assert estimate.plain(estimate.mean) == pytest.approx(ratio * math.exp(-570), rel=1e-11, abs=0)
    assert estimate.relative_error == pytest.approx(error / ratio, rel=1e-6)


def test_weights_near_1e_minus_300_keep_their_interval():
    logs = np.log(np.arange(1.0, 101))
    small, plain = (Tally.of(Sample.from_logs(logs + shift, 1)) for shift in (math.log(1e-300), 0))
    expected = np.array(interval_of(plain, Reading(), 0.95)) * 1e-300
    np.testing.assert_allclose(interval_of(small, Reading(), 0.95), expected, rtol=1e-11)


def test_equal_values_have_no_variance():
    assert added(Moments.of(np.full(n, 0.1)) for n in (7, 1000, 3)).m2 == 0


def test_shares_follow_the_scale_of_their_batch_and_a_tally_survives_json():
    first = Sample(np.array([1.0, 1.0]), 5, -700.0, counts={"c": 2}, shares={"s": np.array([2.0, 0.0])})
    second = Sample(np.array([1.0, 1.0]), 7, -700 + math.log(3), counts={"c": 1}, shares={"s": np.array([0.0, 2.0])})
    tally = Tally.of(first) + Tally.of(second)
    again = Tally.from_data(json.loads(json.dumps(tally.to_data())))
    assert again.to_data() == tally.to_data()
    assert (again.work, again.counts["c"]) == (12, 3)
    np.testing.assert_allclose(again.shares["s"] / (again.values.mean * again.samples), [0.25, 0.75])


@pytest.mark.parametrize("bad", [math.nan, math.inf])
@pytest.mark.parametrize("place", [0, 70])
def test_a_replication_that_is_not_finite_is_an_error(bad, place):
    with pytest.raises(FloatingPointError):
        Moments.of(np.insert(np.ones(100), place, bad))
