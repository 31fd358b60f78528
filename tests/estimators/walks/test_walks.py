import math

import numpy as np
import pytest
from scipy import stats
from scipy.optimize import brentq

from raresim_dist import InputError, estimate
from raresim_dist.models import Queue, RandomWalk
from tests.support import assert_agrees, relative_variance

ARRIVALS, LOMAX = stats.expon(scale=2), stats.lomax(2.5, scale=1.5)


def cycle(service, level):
    return Queue(ARRIVALS, service, level, "busy_cycle")


def mm1_wait(level):
    return Queue(ARRIVALS, stats.expon(scale=0.5), level)


@pytest.mark.parametrize(
    ("model", "estimators", "value", "precision"),
    [
        # The Wiener-Hopf equation, by quadrature.
        (RandomWalk(stats.norm(-1), 13), ["siegmund"], 1.63712911347e-12, 0.002),
        # Closed forms.
        (mm1_wait(13), ["siegmund"], 8.49566954874e-10, 0.002),
        (mm1_wait(440), ["siegmund"], 5.80205648545e-288, 0.01),
        (mm1_wait(2), ["crude"], 0.25 * math.exp(-3), 0.01),
        (cycle(stats.expon(), 8), ["crude", "filtered", "siegmund"], 0.00459997258136, 0.01),
        # The Pollaczek-Khinchine transform, inverted.
        (cycle(LOMAX, 20), ["crude", "filtered"], 0.0030894576927, 0.01),
        (cycle(LOMAX, 200), ["filtered"], 1.0041553043e-05, 0.02),
    ],
)
def test_reference_values(model, estimators, value, precision):
    for estimator in estimators:
        result = estimate(model, estimator, relative_error=precision)
        assert_agrees(result, value)
        assert result.ci_low < result.estimate < result.ci_high
        assert result.exact is None or result.exact == pytest.approx(value, rel=1e-10, abs=0)


def test_siegmund_has_the_variance_of_an_exponential_overshoot():
    # The weight is exp(−1.5 × an exponential with rate 0.5): mean 1/4, and second moment 1/7.
    result = estimate(mm1_wait(13), "siegmund", samples=400_000)
    assert relative_variance(result) == pytest.approx(16 / 7 - 1, rel=0.02)


@pytest.mark.parametrize(
    "interarrival",
    [stats.gamma(3), stats.lognorm(0.8, scale=2), stats.lomax(3, scale=5), stats.triang(0.3, scale=6), 2],
)
def test_any_arrivals_with_exponential_service(interarrival):
    # GI/M/1: P(W > x) = σ exp(−(1 − σ) x), where σ = E exp(−(1 − σ) A); here by SciPy's quadrature.
    def transform(s):
        return math.exp(-2 * s) if interarrival == 2 else interarrival.expect(lambda a: np.exp(-s * a))

    sigma = brentq(lambda sigma: transform(1 - sigma) - sigma, 0.01, 0.9)
    result = estimate(Queue(interarrival, stats.expon(), 30), "siegmund")
    assert_agrees(result, sigma * math.exp(-30 * (1 - sigma)))
    assert result.exact == pytest.approx(sigma * math.exp(-30 * (1 - sigma)), rel=1e-5)


@pytest.mark.parametrize(
    "service",
    [stats.gamma(2, scale=0.5), stats.uniform(0, 2), stats.weibull_min(1.7), stats.halfnorm(), stats.poisson(1), 1],
)
def test_the_three_estimators_agree_on_any_light_service(service):
    model = cycle(service, 3)
    crude = estimate(model, "crude", relative_error=0.015)
    for estimator in ("siegmund", "filtered"):
        result = estimate(model, estimator, relative_error=0.015)
        assert_agrees(result, crude.estimate, value_relative_error=crude.relative_error)


@pytest.mark.parametrize("estimator", ["crude", "siegmund"])
def test_a_walk_reaches_a_level_on_its_lattice_but_a_wait_must_pass_it(estimator):
    # Steps of ±0.1, up with probability 0.3; the gambler's ruin gives (3/7)**k. Three such steps sum to above 0.3.
    up_or_down = stats.rv_discrete(values=([-0.1, 0.1], [0.7, 0.3]))
    assert_agrees(estimate(RandomWalk(up_or_down, 0.3), estimator, relative_error=0.02), (3 / 7) ** 3)
    service = stats.rv_discrete(values=([0.0, 0.2], [0.7, 0.3]))
    assert_agrees(estimate(Queue(0.1, service, 0.3), estimator, relative_error=0.02), (3 / 7) ** 4)


def test_crude_on_a_heavy_tailed_walk_and_queue():
    # In any M/G/1 queue, P(W > 0) is the load. A walk with steps S − 2 is the D/G/1 queue.
    assert_agrees(estimate(Queue(ARRIVALS, stats.lomax(5, scale=4), 0), "crude"), 0.5)
    queue = estimate(Queue(2, stats.lomax(5, scale=4), 3), "crude", relative_error=0.02)
    walk = estimate(RandomWalk(stats.lomax(5, loc=-2, scale=4), 3), "crude", relative_error=0.02)
    assert_agrees(walk, queue.estimate, value_relative_error=queue.relative_error)


def test_filtering_gains_ever_more_with_heavy_tails_and_a_bounded_factor_with_light_ones():
    def variance_ratio(model):
        result = estimate(model, "filtered", samples=4e6)
        return relative_variance(result) * result.estimate / (1 - result.estimate)  # crude's is p(1 − p)

    heavy = [variance_ratio(cycle(LOMAX, level)) for level in (5, 20, 80)]
    light = [variance_ratio(cycle(stats.expon(), level)) for level in (4, 8, 12)]
    assert heavy[0] > 1.5 * heavy[1] > 1.5**2 * heavy[2]
    assert max(light) < 1.3 * min(light) < 1


@pytest.mark.parametrize(
    "model", [mm1_wait(13), cycle(stats.expon(), 40), RandomWalk(stats.norm(-1), 13), Queue(ARRIVALS, LOMAX, 1e5)]
)
def test_crude_with_no_hits_gives_an_upper_bound(model):
    result = estimate(model, "crude", samples=1e4, relative_error=0.1)
    assert (result.status, result.estimate, result.std_error, result.ci_low) == ("exhausted", 0, None, 0)
    assert 3 / 1e4 < result.ci_high <= 1
    assert "none of 10,000" in result.warnings[0]


def test_the_steady_state_bound_holds_where_a_bound_on_cycles_would_not():
    # One long job keeps many customers waiting: P(W > 1e4) = 1.8e-6, while only 6e-10 of cycles get there.
    result = estimate(Queue(ARRIVALS, LOMAX, 1e4), "crude", samples=5e6)
    assert result.estimate == 0
    assert 3.7 / 5e6 < 1.8383574367e-06 < result.ci_high < 0.05


def test_a_path_cut_short_is_reported():
    result = estimate(mm1_wait(13), "siegmund", samples=1000, max_steps=5)
    assert any("cut short" in warning for warning in result.warnings)


def test_an_answer_below_the_range_of_a_double_is_not_called_zero():
    result = estimate(mm1_wait(1000), "siegmund", relative_error=0.02)
    assert result.estimate is None
    assert result.extra["log10_estimate"] == pytest.approx(math.log10(0.25) - 1500 / math.log(10), abs=0.04)


def test_a_walk_that_cannot_rise_has_an_exact_zero():
    result = estimate(RandomWalk(stats.uniform(-2, 1), 1), "siegmund")
    assert (result.status, result.estimate, result.ci_high, result.samples) == ("done", 0, 0, 0)


@pytest.mark.parametrize("service", [LOMAX, stats.lognorm(0.5), stats.weibull_min(0.7), stats.fisk(4)])
def test_siegmund_refuses_heavy_tails(service):
    with pytest.raises(InputError, match=r"model\.service: .* no exponential moments.*filtered"):
        estimate(cycle(service, 10), "siegmund")


def test_step_speedup_is_the_ratio_of_work_for_the_same_precision():
    for model in (cycle(stats.expon(), 8), Queue(ARRIVALS, stats.expon(), 8)):
        crude, siegmund = (estimate(model, name, relative_error=0.01) for name in ("crude", "siegmund"))
        measured = (crude.relative_error**2 * crude.work) / (siegmund.relative_error**2 * siegmund.work)
        assert siegmund.step_speedup == pytest.approx(measured, rel=0.3)


def test_intervals_cover():
    results = [estimate(mm1_wait(13), "siegmund", samples=500, replicate=i) for i in range(400)]
    covered = sum(result.ci_low <= 8.49566954874e-10 <= result.ci_high for result in results)
    assert stats.binomtest(covered, 400, 0.95).pvalue > 1e-3
