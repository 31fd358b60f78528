"""Agreement, replicates, paired differences, rankings and growth."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from raresim_dist.statistics import efficiency
from raresim_dist.statistics.agreement import ErrorBar, count_margins, first_exceeded, first_exceeding, student_quantile
from raresim_dist.statistics.paired import Batched, difference
from raresim_dist.statistics.replicates import Repeat, summarised

BARS = st.lists(st.builds(ErrorBar, st.floats(-9, 9), st.floats(0, 3), st.floats(0, 3)), max_size=8)


@pytest.mark.parametrize("tail", [0.025, 1e-4, 1e-9])
def test_quantiles_follow_scipy_and_err_on_the_wide_side(tail):
    for freedom in (1, 3, 10, 30, 1e9):
        ratio = student_quantile(tail, freedom) / stats.t.isf(tail, freedom)
        assert 0.995 < ratio < (1.01 if freedom >= 30 else math.inf)
    for count in (1, 5, 30, 1e6):
        exact = count - stats.gamma.ppf(tail, count), stats.gamma.isf(tail, count + 1) - count
        assert all(0.99 < ours / theirs < 1.15 for ours, theirs in zip(count_margins(count, tail), exact, strict=True))


@given(BARS, BARS)
def test_the_search_for_a_witness_finds_what_trying_every_pair_finds(claims, others):
    found = zip(claims, first_exceeding(claims, others), first_exceeded(claims, others), strict=True)
    for claim, above, below in found:
        assert others[above].exceeds(claim) if above is not None else not any(x.exceeds(claim) for x in others)
        assert claim.exceeds(others[below]) if below is not None else not any(map(claim.exceeds, others))


@pytest.mark.parametrize(
    ("bias", "spread", "faults"),
    [(0, 0.05, []), (-0.03, 0.05, ["biased"]), (0, 0.1, ["covers too rarely", "spread above the claim"])],
)
def test_replicates_recover_a_known_bias_spread_and_coverage(bias, spread, faults):
    p, estimates = 1e-288, 1 + bias + spread * np.random.default_rng(2).normal(size=400)
    found = summarised([Repeat(x * p, 0.05 * p, (x - 0.098) * p, (x + 0.098) * p) for x in estimates.tolist()], p)
    coverage = stats.norm.cdf(0.098, bias, spread) - stats.norm.cdf(-0.098, bias, spread)
    assert found.covered / 400 == pytest.approx(coverage, abs=0.07)
    assert found.bias == pytest.approx(bias, abs=4 * spread / 20)
    assert (found.spread, found.claimed, found.bias_error) == pytest.approx((spread, 0.05, spread / 20), rel=0.15)
    assert [fault for fault in found.faults(0.95, 1e-5) if fault in faults or not bias] == faults


def test_replicates_with_no_hits_or_no_variance():
    assert summarised([Repeat(0.0, None, 0.0, 1e-6)] * 5, 1e-9).faults(0.95, 1e-3) == []
    assert summarised([Repeat(0.0, None, None, None)] * 5, 1e-9).covered == 0
    exact = summarised([Repeat(0.1 + 0.2, 0.0, 0.1 + 0.2, 0.1 + 0.2)] * 5, 0.3)
    assert (exact.covered, exact.faults(0.95, 1e-3)) == (5, [])


def batched(values, chunk, scale=1.0):
    batch = np.arange(len(values)) // chunk % 32
    weights = np.bincount(batch, minlength=32) / len(values)
    residuals = np.bincount(batch, values, 32) / values.sum() - weights
    error = values.std(ddof=1) / math.sqrt(len(values))
    return Batched(scale * values.mean(), abs(scale) * error, np.count_nonzero(values), weights, residuals)


@pytest.mark.parametrize(
    ("sizes", "step", "scale"),
    [((3200, 3200), 0.1, 1e-288), ((3200, 6400), 0.1, 1.0), ((3200, 800), 0.1, -1.0), ((600, 600), 0.1, 1.0),
     ((200, 200), 0.1, 1.0), ((3200, 3200), 0.001, 1.0)],
)  # fmt: skip
def test_paired_intervals_cover_the_difference_of_two_exponential_tails(sizes, step, scale):
    rng, found = np.random.default_rng(3), []
    for _ in range(400):
        x = rng.exponential(size=max(sizes))
        sides = (batched(1.0 * (x[:n] > level), 100, scale) for n, level in zip(sizes, (1, 1 + step), strict=True))
        found.append(difference(*sides, 0.95))
    p, q = math.exp(-1), math.exp(-1 - step)
    assert np.mean([one.low <= (q - p) * scale <= one.high for one in found]) > 0.92
    if min(sizes) >= 800 and step > 0.01:  # with less to go on, the interval is wide on purpose
        variance = p * (1 - p) / sizes[0] + q * (1 - q) / sizes[1] - 2 * q * (1 - p) / max(sizes)
        assert np.mean([(one.error / scale) ** 2 for one in found]) == pytest.approx(variance, rel=0.25)


def test_estimates_of_opposite_signs_keep_the_sign_of_their_correlation():
    x = np.random.default_rng(4).normal(size=3200)
    assert difference(batched(x - 1, 100), batched(x + 1, 100), 0.95).correlation == pytest.approx(1)


def test_the_chance_of_being_best_is_that_of_a_normal_difference():
    first, second, third = efficiency.ranks([1.0, 1.3, 50.0], [0.15, 0.2, 0.15])
    assert first.chance_of_best == pytest.approx(stats.norm.cdf(math.log(1.3) / 0.25), abs=1e-3)
    assert [(one.best_place, one.worst_place) for one in (first, second, third)] == [(1, 2), (1, 2), (3, 3)]
    assert [one.chance_of_best for one in efficiency.ranks([0.0, 0.0], [0.15] * 2)] == pytest.approx([0.5] * 2)


@pytest.mark.parametrize("decades", [(2, 4, 6, 8), (3, 10, 66, 288), (4, 6, 8, 10, 12, 14, 16)])
@pytest.mark.parametrize(
    ("law", "verdict"),
    [
        (lambda p: 1.3, efficiency.BOUNDED),
        (lambda p: 0.0, efficiency.BOUNDED),
        (lambda p: p**0.5, efficiency.BOUNDED),
        (lambda p: (-math.log(p)) ** 0.5, efficiency.LOGARITHMIC),  # the tilted mean of a sum
        (lambda p: math.log(p) ** 2, efficiency.LOGARITHMIC),
        (lambda p: 1 / p, efficiency.NEITHER),  # crude
        (lambda p: p**-0.35, efficiency.NEITHER),
    ],
)
def test_growth_tells_the_classes_apart(decades, law, verdict):
    noise = np.random.default_rng(5).normal(0, 0.02, len(decades))
    points = [
        efficiency.VariancePoint(10.0**-d, law(10.0**-d) * math.exp(e), 0.02, d)
        for d, e in zip(decades, noise, strict=True)
    ]
    assert efficiency.growth(points).kind == verdict


@pytest.mark.parametrize(("decades", "verdict"), [((4, 6, 8), efficiency.UNKNOWN), ((3, 10, 30), efficiency.NEITHER)])
def test_a_slow_power_shows_only_over_many_decades(decades, verdict):
    assert (
        efficiency.growth([efficiency.VariancePoint(10.0**-d, 10 ** (0.15 * d), 0.02, 1) for d in decades]).kind
        == verdict
    )


def test_growth_says_when_it_cannot_tell_and_counts_hidden_work():
    def verdict(probabilities, error=0.02, work=lambda p: 1):
        return efficiency.growth([efficiency.VariancePoint(p, 2.0, error, work(p)) for p in probabilities]).kind

    assert verdict([]) == verdict([1e-3, 1e-9]) == verdict([1e-3, 5e-4, 2e-4]) == efficiency.UNKNOWN
    assert verdict([1e-3, 1e-4, 1e-6], error=0.3) == efficiency.UNKNOWN
    assert verdict([1e-3, 1e-4, 1e-6], work=lambda p: 1 / p) == efficiency.NEITHER
