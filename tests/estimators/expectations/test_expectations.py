import math

import numpy as np
import pytest
from scipy import stats

from raresim_dist import estimate
from raresim_dist.errors import InputError
from raresim_dist.estimators import LatinHypercube, Sobol, Stratified
from raresim_dist.models import Expectation
from raresim_dist.streams import Rng
from tests.support import assert_agrees

ALL = ["antithetic", "control_variate", "stratified", "latin_hypercube", "sobol"]
BRIDGE = 1339 / 1440  # Handbook, Example 9.4
UNIFORM = {"x": {"dist": "uniform"}}


def variance(result):
    return result.std_error**2 * result.samples


def normals(size):
    return {"x": {"dist": "norm", "size": size}}


@pytest.mark.parametrize("name", ALL)
def test_bridge(name):
    assert_agrees(estimate("bridge_mean", name, relative_error=5e-4), BRIDGE)


@pytest.mark.parametrize(
    ("name", "settings", "printed"),
    [
        ("antithetic", {}, 0.002),
        ("control_variate", {}, 0.0005),
        ("stratified", {"points": 1024}, 0.0013),
        ("latin_hypercube", {"points": 50}, 0.0016),
        ("sobol", {"points": 512}, 0.00072),
    ],
)
def test_bridge_is_as_precise_as_in_the_handbook_for_10000_evaluations(name, settings, printed):
    result = estimate("bridge_mean", name, samples=1000 if settings else 10**6, **settings)
    assert result.relative_error * math.sqrt(result.work / 10**4) < 1.3 * printed


@pytest.mark.parametrize("name", ALL)
def test_correlated_unbounded_inputs(name):
    """E exp((x0 + x1 + x2)/2) = exp(variance/2), and the variance is (3 + 6 × 0.4)/4."""
    model = Expectation(normals(3), "exp(sum(x) / 2)", 0.4, control="sum(x)", control_mean=0)
    assert_agrees(estimate(model, name, relative_error=2e-3), math.exp(5.4 / 8))


@pytest.mark.parametrize("name", ["stratified", "latin_hypercube", "sobol"])
def test_one_input_has_the_variance_of_its_intervals(name):
    """Each of m points is uniform on an interval of length 1/m."""
    result = estimate(Expectation(UNIFORM, "x"), name, samples=20_000, points=16)
    assert_agrees(result, 0.5)
    assert variance(result) == pytest.approx(1 / (12 * 16**3), rel=0.05)


def test_antithetic_pairs_leave_only_the_even_part():
    result = estimate(Expectation(normals(3), "sum(x) + x[0]**2"), "antithetic", samples=200_000)
    assert_agrees(result, 1)
    assert (variance(result), result.work) == (pytest.approx(2, rel=0.04), 400_000)


def test_the_control_leaves_the_residual_variance():
    """The slope of x² on x is 1, and x² − x has the variance 1/180."""
    result = estimate(Expectation(UNIFORM, "x**2", control="x", control_mean=0.5), "control_variate", samples=1e5)
    assert_agrees(result, 1 / 3)
    assert variance(result) == pytest.approx(1 / 180, rel=0.02)
    assert result.extra["slope"] == pytest.approx(1, abs=0.02)
    assert result.extra["control_sample_mean"] == pytest.approx(0.5, abs=0.005)
    assert not result.warnings


def test_a_wrong_control_mean_is_noticed_and_widens_the_interval():
    result = estimate(Expectation(UNIFORM, "x**2", control="x", control_mean=0.6), "control_variate", samples=1e5)
    assert "model.control_mean is 0.6" in result.warnings[0]
    assert result.ci_low < 1 / 3 < result.ci_high


def test_a_constant_control_does_no_harm():
    model = Expectation(UNIFORM, "x**2", control="0.1", control_mean=0.1)
    result = estimate(model, "control_variate", relative_error=0.01)
    assert_agrees(result, 1 / 3)
    assert result.extra["slope"] == 0


def test_a_latin_hypercube_leaves_only_interactions():
    result = estimate(Expectation(normals(40), "9 + sum(x) + x[0] * x[1]"), "latin_hypercube", samples=300)
    assert_agrees(result, 9)
    assert variance(result) * result.extra["points"] == pytest.approx(1, abs=0.3)  # crude has 41


def test_scrambling_keeps_one_point_in_every_elementary_box():
    sobol, rng, cells = Sobol(64), Rng(1), np.empty((3, 64, 2))
    sobol.cells(sobol.prepare(Expectation(normals(2), "x[0]"), rng), rng, cells)
    for points in cells:
        for width in 2 ** np.arange(7):
            assert len(np.unique(points // [width, 64 // width], axis=0)) == 64
    assert not np.array_equal(cells[0], cells[1])


def test_every_permutation_is_equally_likely():
    method, rng, cells = LatinHypercube(4), Rng(2), np.empty((24_000, 4, 1))
    method.cells(method.prepare(Expectation(UNIFORM, "x"), rng), rng, cells)
    counts = np.unique(cells[:, :, 0], axis=0, return_counts=True)[1]
    assert counts.size == 24
    assert stats.chisquare(counts).pvalue > 1e-4


@pytest.mark.parametrize(
    ("points", "dimension", "intervals"),
    [(1024, 5, [4] * 5), (1000, 3, [10] * 3), (100, 3, [5, 5, 4]), (8, 100, [2, 2, 2] + [1] * 97)],
)
def test_boxes_are_shared_out_among_the_inputs(points, dimension, intervals):
    boxes, found = Stratified().layout(points, dimension)
    assert (boxes, found.tolist()) == (math.prod(intervals), intervals)


@pytest.mark.parametrize("name", ["stratified", "latin_hypercube", "sobol"])
def test_intervals_cover(name):
    model = Expectation(normals(3), "sum(x) > 1")
    results = [estimate(model, name, samples=30, points=64, replicate=k) for k in range(100)]
    covered = sum(r.ci_low < stats.norm.sf(1 / math.sqrt(3)) < r.ci_high for r in results)
    assert stats.binomtest(covered, len(results), 0.95).pvalue > 1e-3


@pytest.mark.parametrize(
    ("size", "name", "settings", "message"),
    [
        (1, "control_variate", {}, "model.control: is missing"),
        (1, "sobol", {"points": 1000}, "power of 2, such as 512 or 1024"),
        (1, "stratified", {"points": 1}, "points: must be at least 2"),
        (100, "latin_hypercube", {"points": 1e6}, "use at most 167,772"),
        (30_000, "sobol", {}, "try latin_hypercube"),
    ],
)
def test_refusals_name_the_cure(size, name, settings, message):
    with pytest.raises(InputError, match=message):
        estimate(Expectation(normals(size), "x[0]"), name, **settings)
