"""The ways to give a law: SciPy's newer objects, mixtures, truncations and moments. Values are closed forms."""

import copy
import math
import pickle

import numpy as np
import pytest
from scipy import special, stats

from raresim_dist import estimate
from raresim_dist.distributions import as_distribution
from raresim_dist.errors import InputError
from raresim_dist.models import LimitState, Queue, RandomWalk, Reach, Recurrence, Sum
from raresim_dist.models.arguments import varied
from raresim_dist.streams import Rng
from raresim_dist.sweep.study.identity import digest

Z = stats.Normal()
NORMAL = {"dist": "norm"}
HYPEREXPONENTIAL = {"dist": "mixture", "of": [stats.expon(scale=0.5), stats.expon(scale=1)], "weights": [0.6, 0.4]}


def law_of(spec):
    return as_distribution("law", spec)


def tail(z):
    return special.ndtr(-z)


class Power:
    __make_distribution_version__ = "1.16.0"
    parameters, support = {"power": (0, math.inf)}, (0, 1)

    def pdf(self, x, power):
        return power * x ** (power - 1)


@pytest.mark.parametrize(
    ("make", "same"),
    [
        (lambda: 2 * stats.Normal(mu=1, sigma=3) + 1, stats.norm(3, 6)),
        (lambda: -Z, stats.norm()),
        (lambda: stats.Uniform(a=1, b=4), stats.uniform(1, 3)),
        (lambda: stats.Binomial(n=10, p=0.3), stats.binom(10, 0.3)),
        (lambda: 3 * stats.make_distribution(stats.gamma)(a=2.0), stats.gamma(2, scale=3)),
        (lambda: stats.make_distribution(stats.poisson)(mu=2.0), stats.poisson(2)),
        (lambda: stats.truncate(Z, lb=1), {"dist": "truncated", "of": NORMAL, "low": 1}),
        (lambda: stats.Mixture([Z, Z + 1]), {"dist": "mixture", "of": [NORMAL, stats.norm(1)]}),
        (lambda: {"dist": "norm", "mean": 3, "sd": 6}, stats.norm(3, 6)),
        (lambda: np.int64(2), 2),
    ],
)
def test_one_law_has_one_identity(make, same):
    assert digest(law_of(make())) == digest(law_of(same))


def contaminated(weight):
    return {"dist": "mixture", "of": [NORMAL, stats.norm(1000, 1e-3)], "weights": [1, weight]}


FAR_VALUES = [
    (lambda: stats.exp(Z), math.exp(20), tail(20)),
    (lambda: abs(Z), 20, 2 * tail(20)),
    (lambda: Z**2, 400, 2 * tail(20)),
    (lambda: -stats.make_distribution(stats.gamma)(a=1.0), -1e-50, 1e-50),
    (lambda: -stats.make_distribution(Power())(power=3.0), -1e-50, 1e-150),
    (lambda: stats.order_statistic(Z, r=1, n=3), 8, tail(8) ** 3),
    (lambda: stats.truncate(Z, lb=10), 20, tail(20) / tail(10)),
    (lambda: {"dist": "truncated", "of": NORMAL, "high": 0}, -1e-30, 1e-30 * math.sqrt(2 / math.pi)),
    (lambda: stats.Mixture([Z, 3 * Z], weights=[0.999, 0.001]), 60, 0.001 * tail(20)),
    (lambda: contaminated(1e-25), 1000, 0.5e-25),
    (lambda: {"dist": "mixture", "of": [stats.uniform(), stats.lomax(2)]}, 1e20, 0.5e-40),
    (lambda: {"dist": "mixture", "of": [0, stats.geom(0.5)], "weights": [0.9, 0.1]}, 100, 0.1 * 0.5**100),
    (lambda: {"dist": "truncated", "of": stats.poisson(3), "low": 1}, 1, 1 - 3 / math.expm1(3)),
    (lambda: stats.poisson_binom([1e-20, 2e-20, 0.5]), 2, 1e-40),
    (lambda: stats.rv_histogram(([1, 0, 1e-30, 1e-30], [0.0, 1, 2, 3, 4]), density=False), 3.5, 0.5e-30),
    (lambda: stats.rv_discrete(values=([1, 1.5], [1, 1e-30])), 1, 1e-30),
]


@pytest.mark.parametrize(("make", "x", "expected"), FAR_VALUES)
def test_a_law_pickles_and_keeps_its_far_tail(make, x, expected):
    law = pickle.loads(pickle.dumps(law_of(make())))
    assert law.sf(x) == pytest.approx(expected, rel=1e-6, abs=0)
    assert law.upper_quantile(-math.log(expected) - 1e-9) == pytest.approx(x, rel=1e-6, abs=0)
    assert law.warnings() == []
    assert digest(law) == digest(law_of(make()))


class Spliced(stats.rv_continuous):
    def _pdf(self, x):
        return np.exp(-x) + self.weight * np.exp(-x / 10) / 10


def test_laws_that_differ_only_far_out_differ_in_identity():
    own = [Spliced(a=0, name="expon") for _ in range(2)]
    own[0].weight, own[1].weight = 1e-25, 2e-25
    specs = [*own, stats.expon(), contaminated(1e-25), contaminated(2e-25), stats.exp(Z), stats.exp(1.000001 * Z)]
    assert len({digest(law_of(spec)) for spec in specs}) == len(specs)
    assert Sum(own[0], 2, 400).exact() is None  # its name does not make it SciPy's exponential


def agrees(result, value):
    return abs(result.estimate - value) < 4 * result.std_error < 0.2 * value


def test_a_mixture_serves_in_a_queue():
    """The M/H2/1 wait has a tail of two exponentials, whose rates here are the roots of s² − 2s + 0.6."""
    rates = np.sort(np.roots([1, -2, 0.6]))
    weights = np.linalg.solve([[1, 1], rates], [0.7, 0.3])
    queue = Queue(stats.expon(), HYPEREXPONENTIAL, 60)
    for estimator in ("siegmund", "asmussen_kroese"):
        assert agrees(estimate(queue, estimator, relative_error=0.03), weights @ np.exp(-60 * rates))


def test_new_objects_serve_in_sums_walks_and_recurrences():
    mixed = stats.Mixture([Z, Z + 1])
    value = stats.binom.pmf(range(4), 3, 0.5) @ tail((15 - np.arange(4)) / math.sqrt(3))
    assert agrees(estimate(Sum([mixed] * 3, level=15), "tilt", relative_error=0.03), value)
    assert RandomWalk(stats.Mixture([Z - 1, Z - 1]), 5).lundberg_root == pytest.approx(2, 1e-6)
    assert Sum(1, stats.Binomial(n=3, p=0.5), 3).exact() == pytest.approx(1 / 8)
    reach = Reach(Recurrence({"z": abs(Z)}, {"x": "z"}), {"x": 0}, "x >= 2", steps=1)
    assert agrees(estimate(reach, "crude", relative_error=0.03), 2 * tail(2))


@pytest.mark.parametrize(
    "spec",
    [
        *({"dist": name, "std": 2} for name in ("norm", "lognorm", "gumbel", "gumbel_l", "weibull_min", "gamma")),
        *({"dist": name, "cov": 0.2} for name in ("uniform", "expon", "invgauss", "invgamma", "laplace")),
        {"dist": "t", "df": 5, "cv": 0.2},
        {"dist": "beta", "a": 2, "b": 5, "variance": 4},
        {"dist": "weibull_min", "loc": 6, "sd": 2},
        {"dist": "lognorm", "s": 1, "std": 2},
    ],
    ids=str,
)
def test_a_law_given_by_its_moments_has_them(spec):
    law = law_of({**spec, "mean": 10})
    assert law.family(**law.shapes, loc=law.loc, scale=law.scale).stats() == pytest.approx((10, 4), rel=1e-11)
    if spec["dist"] in ("lognorm", "weibull_min", "gamma") and "s" not in spec:
        assert law.loc == spec.get("loc", 0)


def test_a_mean_alone_sets_the_scale_of_a_positive_law():
    assert digest(law_of({"dist": "gamma", "a": 4, "mean": 10})) == digest(law_of(stats.gamma(4, scale=2.5)))


@pytest.mark.parametrize(
    ("spec", "message"),
    [
        ({"dist": "norm", "mean": 1}, "law.std: is missing"),
        ({"dist": "norm", "std": 1}, "law.mean: is missing"),
        ({"dist": "norm", "mean": 0, "cov": 1}, "law.cov: is a multiple of the mean"),
        ({"dist": "norm", "mean": 1, "std": 1, "cv": 1}, "law.cv: and std both"),
        ({"dist": "norm", "mean": 1, "scale": 1}, "law.scale: follows from"),
        ({"dist": "norm", "mean": 1, "std": 1, "loc": 0}, "law.loc: follows from"),
        ({"dist": "lognorm", "mean": -1, "std": 1}, "law.mean: must be above 0"),
        ({"dist": "weibull_min", "mean": 1, "std": 1e-9}, "law.std: makes the coefficient of variation 1e-09"),
        ({"dist": "beta", "mean": 1, "std": 1}, "law.a: is missing"),
        ({"dist": "cauchy", "mean": 1, "std": 1}, "law.mean: .* no finite mean"),
        ({"dist": "t", "df": 2, "mean": 1, "std": 1}, "law.std: .* no finite variance"),
        ({"dist": "poisson", "mean": 1}, "law.mean: .* poisson needs mu"),
        ({"dist": "mixture", "of": [NORMAL, NORMAL], "weights": [1, 1]}, "law.weights: .* add up to 1"),
        ({"dist": "mixture", "of": [NORMAL, 0]}, "law.of: has both discrete and continuous"),
        ({"dist": "mixture", "of": [{"dist": "gamma"}]}, "law.of.0.a: is missing"),
        ({"dist": "truncated", "of": stats.expon(), "high": -1}, "has no probability"),
        ({"dist": "poisson_binom", "p": [0.5, 2]}, "law.p.1: must be at most 1"),
        ({"dist": "multivariate_normal"}, "correlation"),
        (stats.multivariate_normal([0, 0]), "correlation"),
        (stats.Normal(mu=[0.0, 1.0]), "a list with one law for each"),
        (stats.Normal, "call it"),
    ],
)
def test_a_law_that_cannot_be_read_names_the_cause(spec, message):
    with pytest.raises(InputError, match=message):
        law_of(spec)


def test_a_multivariate_law_in_place_of_all_inputs_points_to_correlation():
    with pytest.raises(InputError, match="correlation"):
        LimitState(stats.multivariate_normal([0, 0]), "x", 1)


@pytest.mark.parametrize(
    ("before", "key", "after"),
    [
        (stats.norm(1, 2), "scale", stats.norm(1, 3)),
        (stats.gamma(2), "a", stats.gamma(3)),
        (Z, "loc", stats.norm(3)),
        ({"dist": stats.expon(), "size": 2}, "scale", [stats.expon(scale=3)] * 2),
        ([stats.norm(), stats.expon()], "1.loc", [stats.norm(), stats.expon(3)]),
        ({"dist": "lognorm", "mean": 9, "cov": 1}, "std", {"dist": "lognorm", "mean": 9, "std": 3}),
        (stats.truncate(Z, lb=0), "of.scale", stats.truncate(3 * Z, lb=0)),
    ],
)
def test_a_parameter_of_a_law_can_be_varied(before, key, after):
    changed = varied(LimitState({"a": before}, "1", 1), {f"inputs.a.{key}": 3})
    assert digest(changed) == digest(LimitState({"a": after}, "1", 1))


def test_the_laws_of_other_models_can_be_varied():
    assert digest(varied(Sum(stats.expon(), 2, 9), {"terms.scale": 3})) == digest(Sum(stats.expon(scale=3), 2, 9))
    assert varied(Queue(stats.expon(scale=9), stats.expon(), 1), {"service.scale": 3}).service.mean == 3
    with pytest.raises(InputError, match="did you mean scale"):
        varied(Sum(stats.expon(), 2, 9), {"terms.scal": 3})


def test_spawned_generators_are_fresh_and_repeatable():
    def draws(parent):
        return np.array([child.random(2000) for _ in range(2) for child in parent.spawn(2)])

    first = draws(Rng(1).numpy)
    np.testing.assert_array_equal(first, draws(Rng(1).numpy))
    assert np.abs(np.corrcoef([*first, *draws(Rng(1, slot=1).numpy)]) - np.eye(8)).max() < 4 / math.sqrt(2000)


def test_scipys_scrambled_points_draw_from_the_stream():
    parent = Rng(2).numpy
    twin = copy.deepcopy(parent)
    points = [stats.qmc.Sobol(1, rng=rng).random(8) for rng in (parent, parent, twin)]
    assert not np.array_equal(points[0], points[1])
    np.testing.assert_array_equal(points[0], points[2])
