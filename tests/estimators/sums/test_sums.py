import math
import tracemalloc

import numpy as np
import pytest
from scipy import special, stats

from raresim_dist import estimate
from raresim_dist.distributions import as_distribution
from raresim_dist.errors import InputError
from raresim_dist.estimators.sums.totals import add_terms
from raresim_dist.models import Queue, Sum
from raresim_dist.streams import Rng
from tests.support import assert_agrees, relative_variance

TILTS = ["tilt", "state_dependent_tilt"]
AK = "asmussen_kroese"
DIE = stats.randint(1, 7)
LOMAX_SUM = 0.000324398301885


def by_transform(tails, generating, level, points=2**16):
    """P(sum ≥ level) for positive terms, rounded to a fine grid; `generating` is the count's. Good down to 1e-9."""
    k, transform = np.arange(8 * points), 1.0
    damping = np.exp(-3 * k / points)
    for tail in tails:
        masses = -np.diff(tail((k[:points] + 0.5) * level / (points - 0.5)), prepend=1)
        transform = transform * np.fft.rfft(masses * damping[:points], k.size)
    return 1 - (np.fft.irfft(generating(transform)) / damping)[:points].sum()


@pytest.mark.parametrize(
    ("model", "name", "value", "error"),
    [
        ("laplace_sum", "tilt", 1.12272667927e-11, 0.01),  # by quadrature
        ("laplace_sum", "state_dependent_tilt", 1.12272667927e-11, 0.003),
        ("insurer_default", "tilt", 3.07843960344e-17, 0.02),  # by a series
        ("lomax_sum", AK, LOMAX_SUM, 1e-4),  # this and the next two by inverting Laplace transforms
        ("geometric_lomax", AK, 1e-11, 1e-4),
        ("lomax_wait", AK, 1.8383574367e-06, 1e-4),
        ("lognormal_sum", AK, 0.000463099968497, 1e-4),  # by conditioning, with scrambled Sobol points
    ],
)
def test_reference_values(model, name, value, error):
    assert_agrees(estimate(model, name, relative_error=error), value)


@pytest.mark.parametrize(
    ("model", "name", "samples", "printed"),
    [
        ("insurer_default", "tilt", 1e4, 0.03),
        ("laplace_sum", "state_dependent_tilt", 1e4, 0.03),
        ("lognormal_sum", AK, 1e5, 7e-5),
    ],
)
def test_as_precise_as_in_the_handbook(model, name, samples, printed):
    assert estimate(model, name, samples=samples).relative_error < 1.3 * printed


FIXED = {
    "far normal": Sum(stats.norm(-1), 50, 100),
    "1e-281": Sum(stats.gamma(0.5), 3, 650),
    "corner": Sum(stats.uniform(), 10, 9.9),
    "rare coins": Sum(stats.bernoulli(0.01), 100, 15),
    "all but one": Sum(stats.bernoulli(0.5), 30, 29),
    "dice": Sum(DIE, 20, 110),
    "one term": Sum(stats.gamma(3), 1, 30),
    "not rare": Sum(stats.expon(), 10, 5),
}
OTHERS = {
    "geometric count": Sum(stats.expon(), stats.geom(0.2), 100),
    "negative binomial count": Sum(stats.poisson(2), stats.nbinom(3, 0.4), 200),
    "observed count": Sum(stats.gamma(2), {"dist": "empirical", "values": [0, 0, 1, 4, 9]}, 60),
    "clustered count": Sum(stats.expon(), stats.nbinom(0.01, 0.5), 30),
    "seldom any": Sum(stats.expon(), stats.poisson(1e-4), 30),
    "negative terms": Sum(stats.norm(-1, 0.3), stats.poisson(12), -2),
    "different normals": Sum([stats.norm(1000), stats.norm(0, 3), stats.norm(-5, 0.2)], level=1030),
    "loans of many sizes": Sum([{"dist": "empirical", "values": [0] * 49 + [k]} for k in range(1, 21)], level=100),
    "different lattices": Sum([stats.poisson(2), stats.binom(10, 0.1), stats.geom(0.5), 3], level=60),
}


@pytest.mark.parametrize(
    ("case", "name"),
    [(case, name) for case in FIXED for name in [*TILTS, AK]]
    + [(case, name) for case in OTHERS for name in ("tilt", AK)],
)
def test_light_tails_against_closed_forms(case, name):
    model = (FIXED | OTHERS)[case]
    assert_agrees(estimate(model, name, relative_error=0.025), model.exact())


@pytest.mark.parametrize("name", [*TILTS, AK])
def test_a_law_with_a_numerical_tilt(name):
    law = stats.weibull_min(2)
    assert_agrees(estimate(Sum(law, 4, 8), name, relative_error=0.015), by_transform([law.sf], lambda s: s**4, 8))


@pytest.mark.parametrize("name", ["crude", *TILTS, AK])
@pytest.mark.parametrize("terms", [{"dist": "empirical", "values": [0.1, 0.7]}, stats.bernoulli(0.5, loc=0.1)])
def test_a_sum_that_equals_the_level_counts_whatever_the_rounding(name, terms):
    low, high = as_distribution("", terms).support
    result = estimate(Sum(terms, 10, round(2 * low + 8 * high, 1)), name, relative_error=0.01)
    assert_agrees(result, 56 / 1024)


@pytest.mark.parametrize("case", ["not rare", "geometric count"])
def test_crude(case):
    model = (FIXED | OTHERS)[case]
    model = Sum(model.terms, model.count, 12)
    assert_agrees(estimate(model, "crude", relative_error=0.01), model.exact())


def test_crude_reports_sums_that_its_cap_cuts_short():
    result = estimate(Sum(stats.expon(), stats.geom(0.1), 20), "crude", samples=1e4, max_steps=15)
    assert "cut short" in result.warnings[-1]
    assert result.ci_low < math.exp(-2) < result.ci_high


def test_the_variance_of_tilt_is_that_of_theory():
    """For a normal sum at z standard deviations, the second moment is exp(z²) Φ(−2z)."""
    result = estimate(Sum(stats.norm(), 4, 12), "tilt", samples=4e5)
    assert result.extra["theta"] == pytest.approx(3, rel=1e-3)
    assert relative_variance(result) == pytest.approx(
        math.exp(36) * special.ndtr(-12) / special.ndtr(-6) ** 2 - 1, rel=0.03
    )


def test_aiming_afresh_keeps_the_variance_bounded_as_the_sum_grows():
    fixed, afresh = (
        [relative_variance(estimate(Sum(stats.norm(), n, n), name, samples=8000)) for n in (16, 256)] for name in TILTS
    )
    assert fixed[1] > 3.5 * fixed[0]
    assert afresh[1] < 1.5 * afresh[0] < fixed[0]


MIXED = [stats.lomax(2.5), stats.expon(scale=5), stats.uniform(0, 30), stats.weibull_min(0.5)]


@pytest.mark.parametrize(
    ("laws", "count", "generating", "level"),
    [
        ([stats.weibull_min(0.7)], 20, lambda s: s**20, 100),  # a big jump, helped by all the others
        ([stats.lognorm(0.5)], 100, lambda s: s**100, 150),  # no big jump at all
        ([stats.truncpareto(1.2, 100)], 10, lambda s: s**10, 280),  # three of them
        ([stats.lognorm(1)], stats.poisson(30), lambda s: np.exp(30 * (s - 1)), 250),
        ([stats.fisk(3)], 5, lambda s: s**5, 100),
        (MIXED, None, lambda s: s, 200),
    ],
)
def test_heavy_tails_against_a_transform(laws, count, generating, level):
    result = estimate(Sum(laws[0] if count else laws, count, level), AK, relative_error=0.015)
    assert_agrees(result, by_transform([law.sf for law in laws], generating, level), value_relative_error=1e-4)


@pytest.mark.parametrize("guided", [True, False])
def test_discrete_terms_tie_for_the_largest(guided):
    for model in (Sum(stats.zipf(2.5), 6, 12), Sum([stats.zipf(3), DIE, DIE], level=12)):
        assert_agrees(estimate(model, AK, relative_error=0.007, guided=guided), model.exact())


def test_a_premium_is_as_good_as_a_higher_level():
    """So far out, the answer is that of one big jump to twelve digits."""
    result = estimate(Sum([stats.lomax(2), stats.lomax(3), -1e13], level=0), AK, samples=2000)
    assert_agrees(result, 1e-26)
    assert result.relative_error < 1e-10


@pytest.mark.parametrize("rarity", [90, 100, 110])
def test_an_outlier_is_tilted_in_full_wherever_it_falls_among_the_cells(rarity):
    model = Sum({"dist": "empirical", "values": [0] * rarity + [1, 50]}, 8, 300)
    assert_agrees(estimate(model, AK, relative_error=0.006), model.exact())


def test_both_tails_may_be_heavy():
    assert_agrees(estimate(Sum(stats.cauchy(), 7, 1e5), AK, samples=2e4), math.atan(7e-5) / math.pi)


def test_the_textbook_estimator_has_the_variance_of_its_formula():
    """Two exponential terms and the level 2: a replication is 2 exp(−max(X, 2 − X))."""
    result = estimate(Sum(stats.expon(), 2, 2), AK, samples=2e5, guided=False)
    second_moment = 4 * (math.exp(-3) - math.exp(-4) + math.exp(-3) / 3)
    assert relative_variance(result) == pytest.approx(second_moment / (3 * math.exp(-2)) ** 2 - 1, rel=0.02)
    assert "guided=false" in result.warnings[0]


def test_the_relative_error_vanishes_as_the_level_rises():
    errors = [estimate(Sum(stats.lomax(1.5), 10, level), AK, samples=4000).relative_error for level in (1e2, 1e4, 1e6)]
    assert errors[0] > 30 * errors[1] > 900 * errors[2]


def test_intervals_cover_with_terms_of_infinite_variance():
    results = [estimate("lomax_sum", AK, samples=1000, replicate=k) for k in range(100)]
    covered = sum(result.ci_low < LOMAX_SUM < result.ci_high for result in results)
    assert stats.binomtest(covered, len(results), 0.95).pvalue > 1e-3


@pytest.mark.parametrize(
    ("service", "load", "level", "residual_tail"),
    [
        (stats.lomax(4), 0.95, 150, stats.lomax(3).sf),  # heavy traffic: many residual times, and no big one
        (stats.pareto(2.2), 0.5, 500, lambda x: np.where(x > 1, x**-1.2 / 2.2, 1 - x * 1.2 / 2.2)),
        (stats.weibull_min(0.5), 0.6, 200, lambda x: (1 + np.sqrt(x)) * np.exp(-np.sqrt(x))),
        ({"dist": "constant", "value": 1}, 0.5, 8, stats.uniform.sf),
    ],
)
def test_waits_by_pollaczek_and_khinchine(service, load, level, residual_tail):
    arrivals = stats.expon(scale=as_distribution("", service).mean / load)
    result = estimate(Queue(arrivals, service, level), AK, relative_error=0.025)
    assert_agrees(result, by_transform([residual_tail], lambda s: (1 - load) / (1 - load * s), level))


def test_any_wait_at_all_is_as_likely_as_the_load():
    assert estimate(Queue(stats.expon(scale=4), stats.lomax(2), 0), AK).estimate == 0.25


@pytest.mark.parametrize("name", ["crude", *TILTS, AK])
def test_a_level_beyond_the_support_gets_the_exact_zero(name):
    result = estimate(Sum(stats.uniform(), stats.binom(5, 0.5), 6), name)
    assert (result.status, result.estimate, result.ci_high, result.samples) == ("done", 0, 0, 0)


@pytest.mark.parametrize(
    ("model", "name", "message"),
    [
        (Sum(stats.lomax(2), 3, 100), "tilt", "model.terms: lomax.* try asmussen_kroese"),
        (Sum([stats.norm(), stats.t(4)], level=100), "tilt", r"model.terms.1: t\(df=4\).* try asmussen_kroese"),
        (Sum(stats.weibull_min(0.9), 3, 100), "state_dependent_tilt", "try asmussen_kroese"),
        (Sum(stats.gumbel_r(), 2, 500), "tilt", "model.level: no tilt .* try asmussen_kroese"),
        (Sum(stats.expon(), stats.zipf(3), 100), "tilt", "model.count: .* try crude"),
        (Sum(stats.expon(), stats.zipf(3), 100), AK, "model.count: .* try crude"),
        (OTHERS["geometric count"], "state_dependent_tilt", "model.count: .* try tilt"),
        (OTHERS["different normals"], "state_dependent_tilt", "model.terms: .* try tilt"),
        (Sum(stats.dlaplace(1e-5), 3, 1e7), AK, "no accurate tail"),
        (Queue(stats.gamma(9), stats.lomax(2), 9), AK, "model.interarrival: .* Poisson"),
        (Queue(stats.expon(1, 9), stats.lomax(2), 9), AK, "model.interarrival: .* Poisson"),
        (Queue(stats.expon(scale=9), stats.lomax(2), 9, "busy_cycle"), AK, "model.event: .* try filtered"),
    ],
)
def test_refusals_name_what_would_work(model, name, message):
    with pytest.raises(InputError, match=message):
        estimate(model, name)


def test_sums_of_any_length_get_their_own_terms_in_bounded_memory():
    counts, totals, one = np.array([0, 3, 0, 2**14 - 3, 0, 5e6, 1, 0]), np.zeros(8), as_distribution("", 1)
    add_terms(one, np.ones(8), Rng(), totals)
    tracemalloc.start()
    add_terms(one, counts, Rng(), totals)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    np.testing.assert_array_equal(totals, counts + 1)
    assert peak < 2**20
