import math
import tracemalloc
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import stats

from raresim_dist import InputError, estimate
from raresim_dist.estimators import CrossEntropy
from raresim_dist.estimators.baseline import BATCH
from raresim_dist.estimators.limit_states.importance.defensive import DefensiveMixture
from raresim_dist.models import Expectation, LimitState, Sum, credit_portfolio
from raresim_dist.models.scored import Scored
from raresim_dist.streams import Rng
from raresim_dist.sweep.execution.stages import one_thread
from tests.support import assert_agrees, relative_variance

Q = stats.norm.sf
RP28, RP111, FOUR_BRANCH = 1.45329466e-07, 8.03508596e-07, 0.00222279507  # by quadrature
BRIDGE_MEAN, BRIDGE_TAIL = 1339 / 1440, 2.38457560539e-05  # a closed form, and scrambled Sobol points


def copies(size, dist="norm", **parameters):
    return {"x": {"dist": dist, "size": size, **parameters}}


def series(size):
    """Three modes in different units. The score leads only to the least likely."""
    return LimitState(copies(size), "max(x[0] - 5, 10 * (x[1] - 5.2), 0.1 * (-x[2] - 5.5))", 0)


SERIES = Q(5) + Q(5.2) + Q(5.5)


@pytest.mark.parametrize(
    ("model", "value"),
    [
        ("linear", Q(5)),
        ("neyman_pearson", 0.000824955792956),  # a series
        ("rp63", 0.000376943612),  # quadrature over a chi-square
        (LimitState(copies(2), "abs(sum(x))", 5 * math.sqrt(2)), 2 * Q(5)),
        (LimitState(copies(1), "floor(x[0])", 5), Q(5)),
        (LimitState(copies(2), "sum(x) > 8", 1), Q(8 / math.sqrt(2))),
        (LimitState(copies(2), "sum(x)", 4), Q(4 / math.sqrt(2))),
        (LimitState(copies(2), "sum(x)", -1), Q(-1 / math.sqrt(2))),
        (LimitState(copies(2), "sum(x)", -5000), 1),
        (LimitState(copies(2), "sum(x)", 50), Q(50 / math.sqrt(2))),
        (series(50), SERIES),
        (LimitState(copies(2), "max(x[0], -x[1] - 0.1)", 15), Q(15) + Q(15.1)),
        (LimitState(copies(2), "-abs(sum(x) - 3)", -1e-5), 2e-5 * stats.norm.pdf(3, scale=math.sqrt(2))),
        (LimitState(copies(10), "sum(x**2)", 60), stats.chi2.sf(60, 10)),
        (LimitState(copies(10, "cauchy"), "sum(x)", 1e7), stats.cauchy.sf(1e6)),
        (LimitState(copies(10, "poisson", mu=0.3), "sum(x)", 18), stats.poisson.sf(17, 3)),
        (LimitState(copies(10, "bernoulli", p=0.001), "sum(x)", 3), stats.binom.sf(2, 10, 0.001)),
        (LimitState(copies(10, "lognorm", s=0.5), "prod(x)", math.exp(3 * math.sqrt(46)), correlation=0.4), Q(6)),
        (LimitState(copies(1000), "abs(x[3] + x[500])", 7), 2 * Q(7 / math.sqrt(2))),
        (Sum(stats.expon(), 10, 40), stats.gamma.sf(40, 10)),
        (Expectation(copies(2), "-max(x[0] - 5, 0)"), 5 * Q(5) - stats.norm.pdf(5)),
        (Expectation(copies(2), "exp(4 * sum(x))"), math.exp(16)),
        (Expectation(copies(2), "x[0]**3 + x[1]**2"), 1),
        (Expectation(copies(2), "1 + 1e7 * (x[0] > 5)"), 1 + 1e7 * Q(5)),
    ],
)
def test_default_settings_give_known_values(model, value):
    """Closed forms, unless noted."""
    assert_agrees(estimate(model, "cross_entropy", relative_error=0.02, samples=1e6), value)


@pytest.mark.parametrize(
    ("model", "value"), [("rp28", RP28), ("rp111", RP111), ("four_branch", FOUR_BRANCH), (series(6), SERIES)]
)
def test_intervals_cover_with_several_regions(model, value):
    results = [estimate(model, CrossEntropy(), relative_error=0.01, replicate=number) for number in range(40)]
    misses = np.array([(result.estimate - value) / result.std_error for result in results])
    assert sum(result.ci_low <= value <= result.ci_high for result in results) >= 33  # fails once in 1,400 at 95%
    assert abs(misses.mean()) < 4 / math.sqrt(40)
    assert abs(misses).max() < 5


@pytest.mark.parametrize(
    ("model", "settings", "value", "printed", "samples"),
    [
        ("bridge_mean", {"family": "beta"}, BRIDGE_MEAN, 0.0025, 1e4),
        ("bridge_mean", {"family": "beta", "objective": "variance"}, BRIDGE_MEAN, 0.0024, 1e4),
        ("bridge_mean", {}, BRIDGE_MEAN, 0.0025, 1e4),
        ("bridge_tail", {"family": "beta"}, BRIDGE_TAIL, 0.006, 1e5),
        ("bridge_tail", {}, BRIDGE_TAIL, 0.006, 1e5),
        ("min_of_uniforms", {"family": "beta", "pilot": "multilevel"}, 1e-15, 0.003, 1e6),
        ("min_of_uniforms", {"pilot": "multilevel"}, 1e-15, 0.003, 1e6),
        ("min_of_uniforms", {}, 1e-15, 0.003, 1e6),
    ],
)
def test_errors_are_as_small_as_the_handbook_prints(model, settings, value, printed, samples):
    result = estimate(model, "cross_entropy", samples=samples, **settings)
    assert_agrees(result, value)
    assert result.relative_error <= 1.3 * printed


def test_the_credit_portfolio_is_as_precise_as_printed():
    # The value is from importance sampling on the market factor alone; the Handbook has 0.8% from 1e5 samples.
    result = estimate(credit_portfolio(40_000), "cross_entropy", samples=20_000)
    assert_agrees(result, 7.31843956289e-05, value_relative_error=0.0035)
    assert relative_variance(result) <= (1.3 * 0.008) ** 2 * 1e5


@pytest.mark.parametrize("settings", [{"pilot": "multilevel"}, {"objective": "variance"}, {"family": "normal"}])
def test_every_setting_finds_all_regions(settings):
    result = estimate("rp111", "cross_entropy", relative_error=0.01, **settings)
    assert_agrees(result, RP111)
    assert result.extra["regions"] >= 4


def test_minimising_the_variance_beats_a_shift_and_the_likeliest_fit():
    def variance(objective):
        runs = [estimate("linear", CrossEntropy(objective=objective), samples=30_000, replicate=k) for k in range(5)]
        return np.median([relative_variance(run) for run in runs])

    assert variance("variance") < variance("cross_entropy") < math.exp(25) * Q(10) / Q(5) ** 2 - 1


def test_half_spaces_halve_the_variance_of_a_nearly_flat_region_and_intervals_still_cover():
    model = LimitState({"load": stats.gumbel_r(15, 3), "strength": stats.norm(60, 3)}, "load - strength", 0)
    value = stats.norm(60, 3).expect(stats.gumbel_r(15, 3).sf, lb=30, ub=90, epsabs=0)
    sharp = [estimate(model, CrossEntropy(), relative_error=0.01, replicate=number) for number in range(200)]
    plain = estimate(model, CrossEntropy(family="normal"), samples=1e5)
    assert np.median([relative_variance(run) for run in sharp]) < relative_variance(plain) / 2
    assert sum(run.ci_low <= value <= run.ci_high for run in sharp) >= 180  # fails once in 860 at 95%
    assert abs(np.mean([(run.estimate - value) / run.std_error for run in sharp])) < 4 / math.sqrt(200)


def test_weights_stay_bounded_where_the_fit_is_narrow():
    # The fit has a spread of about 0.2 across the boundary, so alone its weights would grow like exp(12 z²).
    plan = CrossEntropy().prepare(LimitState(copies(1), "x[0]", 5), Rng())
    log_weights = -DefensiveMixture.from_stored(plan["blend"]).log_ratio(np.linspace(5, 40, 500)[:, None])
    assert log_weights.max() < math.log(30 * Q(5))


@pytest.mark.parametrize(
    ("model", "verdict"),
    [
        (LimitState(copies(2), "x[0] * (2 - x[0])", 1.5), r"reaches 1.5 \(it rose to 1\); the event is impossible"),
        (LimitState(copies(2), "sum(x)", 100), "below 1e-300"),
        (Expectation(copies(2), "x[0] - x[0]"), "its mean is 0"),
    ],
)
def test_a_search_that_finds_nothing_ends_with_a_verdict(model, verdict):
    with pytest.raises(InputError, match=verdict):
        estimate(model, "cross_entropy")


def test_a_level_beyond_the_support_is_exactly_zero():
    result = estimate(LimitState(copies(2, "uniform"), "sum(x)", 2), "cross_entropy")
    assert (result.status, result.estimate, result.samples) == ("done", 0, 0)


def test_nan_fails_near_the_event_and_only_warns_far_from_it():
    def undefined_below(limit):
        return LimitState(copies(2), f"max(x[0] + 0 * sqrt(x[0] - ({limit})), 10 * x[1] - 45)", 5)

    with pytest.raises(InputError, match=r"model.score: is NaN at x=\[-"):
        estimate(undefined_below(-1), "cross_entropy")
    result = estimate(undefined_below(-6.5), "cross_entropy")
    assert_agrees(result, 2 * Q(5))
    assert "is NaN at x=[-6." in result.warnings[0]


def test_an_event_that_no_family_hits_is_handed_to_splitting():
    with pytest.raises(InputError, match=r"too thin .* try subset_simulation"):
        estimate(LimitState(copies(30), "min(cos(40 * x))", 0.3), "cross_entropy", pilot_samples=400)


def test_a_poor_fit_says_how_much_is_unseen():
    plan = CrossEntropy(family="normal").prepare(LimitState(copies(40), "sum(x > 0)", 40), Rng())
    assert plan.reading.unseen_after(1000) > 0.05 * 2.0**-40 and plan.reading.unseen_after(10**30) == 0


def test_a_poor_fit_is_not_passed_off_as_precise():
    # Normal laws cannot follow forty constraints at once.
    model = LimitState(copies(40), "min(x)", 0)
    result = estimate(model, "cross_entropy", relative_error=0.1, samples=50_000, family="normal")
    assert result.status == "exhausted"
    assert "poor_fit" in result.warning_codes
    assert result.ci_high > 2.0**-40


def test_a_sharp_fit_leaves_no_sliver_with_huge_weights():
    estimator, model = CrossEntropy(), LimitState(copies(3), "min(x)", 3)
    corner = np.array([[3 + 1e-9, 3.3, 3.3]])
    for stream in range(20):
        blend = DefensiveMixture.from_stored(estimator.prepare(model, Rng(stream))["blend"])
        assert -blend.log_ratio(corner)[0] < math.log(150 * Q(3) ** 3)


@dataclass(frozen=True)
class Costly(Scored):
    level: float
    seconds: float

    dimension = 4
    family = "limit_states"

    @property
    def seconds_per_score(self):
        return self.seconds

    def scores(self, normals):
        return normals.sum(axis=1) / 2


def test_a_slow_score_gets_a_small_pilot():
    slow, fast = (estimate(Costly(4, seconds), "cross_entropy", samples=500) for seconds in (1e-3, 1e-8))
    assert_agrees(slow, Q(4))
    assert slow.work - slow.samples < min(4000, (fast.work - fast.samples) / 2)


def test_memory_is_bounded_by_blocks():
    model, estimator = credit_portfolio(40_000), CrossEntropy()
    tracemalloc.start()
    with one_thread():
        estimator.sample(model, estimator.prepare(model, Rng()), Rng(1), BATCH)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 0.75 * 8 * BATCH * model.dimension


@pytest.mark.parametrize(
    "settings", [{"pilot": "mcmc"}, {"family": "gamma"}, {"objective": "kl"}, {"pilot_samples": 9}]
)
def test_bad_settings_are_named(settings):
    with pytest.raises(InputError, match=f"^{next(iter(settings))}: "):
        CrossEntropy(**settings)
