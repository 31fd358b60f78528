"""The correlation of the inputs themselves, and Student's copula."""

import math

import numpy as np
import pytest
from scipy import integrate, special, stats

from raresim_dist import InputError, estimate
from raresim_dist.models import Expectation, LimitState
from raresim_dist.models.arguments import varied
from raresim_dist.models.limit_states.inputs import Inputs
from raresim_dist.models.limit_states.student import Student
from raresim_dist.streams import Rng
from raresim_dist.sweep.study.identity import digest
from tests.support import assert_agrees

NORMAL, UNIFORM = {"dist": "norm"}, {"dist": "uniform"}
COIN = {"dist": "bernoulli", "p": 0.5}


def needed(one, other, correlation, kind="pearson", df=None):
    found = Inputs({"a": one, "b": other}, correlation, kind, df).copula.correlation
    return found if np.ndim(found) == 0 else found[0, 1]


@pytest.mark.parametrize("wanted", [-0.05, 0.1, 0.5])
def test_pearson_meets_closed_forms(wanted):
    lognormal = math.log1p(wanted * math.sqrt(math.expm1(1) * math.expm1(4))) / 2
    assert needed(stats.lognorm(1), stats.lognorm(2), wanted) == pytest.approx(lognormal, abs=1e-6)
    assert needed(UNIFORM, UNIFORM, wanted) == pytest.approx(2 * math.sin(math.pi * wanted / 6), abs=1e-6)
    assert needed(NORMAL, UNIFORM, wanted) == pytest.approx(wanted * math.sqrt(math.pi / 3), abs=1e-6)
    assert needed(COIN, COIN, wanted) == pytest.approx(math.sin(math.pi * wanted / 2), abs=1e-3)
    rare = wanted / 4 * math.sqrt(0.01 * 0.99) / stats.norm.pdf(stats.norm.isf(0.01))
    assert needed(NORMAL, stats.bernoulli(0.01), wanted / 4) == pytest.approx(rare, abs=1e-3)
    assert needed(stats.t(5), stats.t(5), wanted, df=5) == pytest.approx(wanted, abs=1e-6)


@pytest.mark.parametrize("df", [None, 3])
@pytest.mark.parametrize(
    ("kind", "measure"), [("pearson", stats.pearsonr), ("spearman", stats.spearmanr), ("kendall", stats.kendalltau)]
)
def test_samples_have_the_correlations_that_were_asked_for(kind, measure, df):
    wanted = np.array([[1, 0.6, -0.3], [0.6, 1, 0], [-0.3, 0, 1]])
    third = stats.expon() if kind == "kendall" else stats.poisson(0.7)
    points = Inputs({"a": stats.gumbel_r(), "b": stats.expon(), "c": third}, wanted, kind, df).sample(Rng(), 10**5)
    for i, j in ((0, 1), (0, 2), (1, 2)):
        assert measure(points[:, i], points[:, j])[0] == pytest.approx(wanted[i, j], abs=0.015)  # over 3.5 errors


def test_the_mean_of_a_product_follows_from_pearsons_correlation():
    model = Expectation({"x": {"dist": "expon", "size": 2}, "c": 2}, "c * prod(x)", 0.5, correlation_kind="pearson")
    result = estimate(model, "sobol", relative_error=0.002)
    assert_agrees(result, 2 * 1.5)
    assert 0.5 < result.extra["copula_correlation"][0][1] < 0.6


@pytest.mark.parametrize(
    ("inputs", "correlation", "kind", "message"),
    [
        (
            [stats.expon()] * 2,
            -0.7,
            "pearson",
            r"x\[0\] and x\[1\] cannot have the correlation -0.7.* only -0.6449 to 1",
        ),
        ([NORMAL, stats.lognorm(1)], 0.8, "pearson", "only -0.7629 to 0.7629"),
        ([NORMAL, stats.t(2)], 0.1, "pearson", "no finite variance"),
        ([NORMAL, COIN], 0.1, "kendall", "ties"),
        ([NORMAL, 3], [[1, 0.2], [0.2, 1]], "spearman", r"x\[1\] is a constant"),
        ([NORMAL] * 3, -0.45, "kendall", "cannot give all at once"),
        ([NORMAL] * 2, 0.1, "person", "did you mean pearson"),
    ],
)
def test_what_cannot_be_attained_is_refused(inputs, correlation, kind, message):
    with pytest.raises(InputError, match=message):
        LimitState({"x": inputs}, "sum(x)", 1, correlation, correlation_kind=kind)


def test_a_model_keeps_what_it_was_given_and_its_key_tells_the_options_apart():
    def model(**options):
        return LimitState({"x": {"dist": "expon", "size": 2}}, "sum(x)", 9, 0.5, **options)

    kinds = [{"correlation_kind": kind} for kind in ("pearson", "spearman", "kendall")]
    options = [{}, *kinds, {"copula_df": 4}, {"copula_df": 5}, {"fails": "below"}, {"on_error": "safe"}]
    assert len({digest(model(**some)) for some in options}) == len(options)
    assert digest(model(correlation_kind="normal", fails="above")) == digest(model())
    assert digest(varied(varied(model(**kinds[0]), {"correlation": 0}), {"correlation": 0.5})) == digest(
        model(**kinds[0])
    )


@pytest.mark.parametrize("df", [1, 2])
def test_students_normal_scores_are_accurate_far_out(df):
    """With 1 and 2 degrees of freedom, both the chi-square and Student's law have closed forms."""
    z, last = np.array([[0.3], [-4.0], [9.0], [2.0], [1.0]]), np.array([-8.0, 3.0, 12.0, 36.0, 25.0])
    below, above = special.ndtr(-last), special.ndtr(last)
    if df == 1:
        root = math.sqrt(2) * np.where(last > 0, special.erfinv(below), special.erfcinv(above))
        tails = np.arctan(root / abs(z[:, 0])) / math.pi
    else:
        t = abs(z[:, 0]) / np.sqrt(-special.log_ndtr(last))
        tails = 1 / (np.hypot(t, math.sqrt(2)) * (np.hypot(t, math.sqrt(2)) + t))
    scores = Student(df).normal_scores(z, last)[:, 0]
    assert special.ndtr(-abs(scores)) == pytest.approx(tails, rel=1e-9)
    assert np.array_equal(np.sign(scores), np.sign(z[:, 0]))


@pytest.mark.parametrize(("estimator", "level"), [("cross_entropy", 3000), ("subset_simulation", 20)])
def test_a_sum_of_student_inputs_under_their_own_copula_is_student(estimator, level):
    model = LimitState({"x": {"dist": "t", "df": 4, "size": 3}}, "sum(x)", level, 0.5, copula_df=4)
    assert_agrees(estimate(model, estimator, relative_error=0.05), stats.t.sf(level / math.sqrt(6), 4))


def test_uncorrelated_inputs_are_extreme_together():
    t = stats.t.isf(0.01, 3)
    both = integrate.quad(lambda w: stats.chi2.pdf(w, 3) * special.ndtr(-t * math.sqrt(w / 3)) ** 2, 0, 60)[0]
    inputs = {"u": {**UNIFORM, "size": 2}}
    assert_agrees(estimate(LimitState(inputs, "min(u)", 0.99, copula_df=3), "crude", relative_error=0.05), both)
    for estimator in ("crude", "antithetic", "stratified", "latin_hypercube", "sobol"):
        model = Expectation(inputs, "min(u) > 0.99", copula_df=3)
        assert_agrees(estimate(model, estimator, relative_error=0.1), both)
