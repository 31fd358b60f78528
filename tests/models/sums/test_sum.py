import itertools
import math

import mpmath as mp
import numpy as np
import pytest
from scipy import special, stats

from raresim_dist.distributions import as_distribution
from raresim_dist.errors import InputError
from raresim_dist.models import Sum
from raresim_dist.models.sums.waiting import Residual
from raresim_dist.streams import Rng
from raresim_dist.sweep.study.identity import digest

DIE = stats.randint(1, 7)
TENTHS = {"dist": "empirical", "values": [0.1, 0.7]}


def dice(count, level):
    return np.mean([sum(faces) >= level for faces in itertools.product(range(1, 7), repeat=count)])


@pytest.mark.parametrize(
    ("terms", "count", "level", "value"),
    [
        (stats.laplace(), 10, 40, 1.12272667927e-11),  # by quadrature
        (stats.gamma(2), stats.poisson(300), 1000, 3.07843960344e-17),  # by a series
        (stats.expon(), stats.geom(0.2), 1000, math.exp(-200)),  # the sum is exponential
        (stats.expon(1, 2), 2, 42, 21 * math.exp(-20)),
        (stats.uniform(), 10, 9.5, 0.5**10 / math.factorial(10)),  # the corner of a cube
        ([stats.norm(1, 3), stats.norm(2, 4)], None, 53, special.ndtr(-10)),
        (stats.bernoulli(0.5), 100, 98.5, 101 * 2.0**-100),
        (stats.geom(0.5), 2, 12, 12 * 2.0**-11),  # at most one success in 11 trials
        (stats.lomax(2), 1, 9, 0.01),
        (DIE, 5, 27, dice(5, 27)),
        ([stats.poisson(2), stats.poisson(3), 4], None, 64, stats.poisson.sf(59, 5)),
        (stats.norm(), stats.bernoulli(0.25), 0, 0.75 + 0.125),  # an empty sum reaches 0
    ],
)
def test_exact_answers(terms, count, level, value):
    assert Sum(terms, count, level).exact() == pytest.approx(value, rel=1e-9, abs=0)


def test_no_exact_answer_is_made_up():
    assert Sum(stats.lomax(2), 3, 100).exact() is None
    assert Sum(stats.norm(), 1, 100).exact() is None  # below the smallest double


@pytest.mark.parametrize(
    ("terms", "count", "level", "value"),
    [
        (stats.uniform(), 3, 3.5, 0),
        (stats.uniform(), 3, 3, 0),
        (stats.lomax(2), 3, 0, 1),
        (stats.lomax(2), 0, 1, 0),
        (stats.expon(), stats.poisson(2), 0, 1),
        (DIE, 4, 24, 6.0**-4),
        (DIE, 4, 23.2, 6.0**-4),
        (DIE, stats.binom(3, 0.5), 18, 12.0**-3),
        (TENTHS, 3, 2.1, 1 / 8),  # in doubles 3 × 0.7 is below 2.1
        (stats.uniform(-1, 1), stats.poisson(2), 0, math.exp(-2)),
        (stats.bernoulli(0.25, loc=-1), stats.poisson(2), 0, math.exp(-1.5)),
    ],
)
def test_what_the_supports_settle(terms, count, level, value):
    assert Sum(terms, count, level).settled().value == pytest.approx(value, rel=1e-12, abs=0)


def test_a_level_just_inside_the_support_is_not_settled():
    assert not any(model.settled() for model in (Sum(DIE, 4, 23), Sum(DIE, 4, 5), Sum(stats.uniform(), 3, 2.999999)))


def test_one_sum_has_one_key_however_it_is_written():
    law = {"dist": "lomax", "c": 2}
    same = [Sum(law, 3, 9), Sum([law] * 3, level=9), Sum({**law, "size": 3}, level=9.0), Sum(stats.lomax(2), 3.0, 9)]
    assert len(set(map(digest, same))) == 1
    assert len(set(map(digest, [same[0], Sum(law, 4, 9), Sum(law, 3, 8), Sum(law, stats.poisson(3), 9)]))) == 4


@pytest.mark.parametrize(
    ("model", "value"),
    [
        (Sum(stats.expon(), stats.geom(0.5), 4), math.exp(-2)),
        (Sum([DIE, stats.bernoulli(0.5), DIE], level=10), (dice(2, 9) + dice(2, 10)) / 2),
        (Sum(TENTHS, 2, 0.8), 0.75),  # in doubles 0.1 + 0.7 is below 0.8
    ],
)
def test_it_is_a_limit_state_of_normals(model, value):
    assert model.why_not_scored() is None
    normals = Rng(1).standard_normal((4000, model.dimension))
    before = normals.copy()
    hits = np.count_nonzero(model.scores(normals) >= model.level)
    assert stats.binomtest(hits, len(normals), value).pvalue > 1e-4
    np.testing.assert_array_equal(normals, before)


def test_a_very_long_sum_is_no_limit_state():
    assert "try tilt" in Sum(stats.expon(), stats.geom(1e-5), 1e7).why_not_scored()


@pytest.mark.parametrize(
    ("service", "level", "tail"),
    [
        (stats.pareto(1.01), 1e6, lambda x: x**-0.01 / 1.01 if x > 1 else 1 - x / 101),
        (stats.weibull_min(0.5), 1e4, lambda x: (1 + mp.sqrt(x)) * mp.exp(-mp.sqrt(x))),
        (stats.uniform(0, 2), 50, lambda x: max(1 - x / 2, 0) ** 2),
        ({"dist": "empirical", "values": [1, 3]}, 2.5, lambda x: (max(1 - x, 0) + 3 - x) / 4),
        (stats.zipf(3), 100, lambda x: mp.zeta(2, int(x) + 1) / mp.zeta(2) - x * mp.zeta(3, int(x) + 1) / mp.zeta(2)),
    ],
)
def test_the_residual_law_is_the_integrated_tail(service, level, tail):
    law = Residual(as_distribution("service", service), level)
    x = level * np.array([1e-7, 1e-3, 0.0123, 0.039, 0.51, 1])
    np.testing.assert_allclose(law.sf(x), [float(tail(point)) for point in x], rtol=3e-6)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((DIE, None, 5), "count: is missing"),
        ((DIE, 5), "level: is missing"),
        ((DIE, 2.5, 5), "count: must be a whole number"),
        ((DIE, -1, 5), "count: must be at least 0"),
        ((DIE, stats.expon(), 5), "count: expon.. is not a law on 0, 1, 2"),
        ((DIE, stats.poisson(3, loc=-1), 5), "count: .* is not a law on 0, 1, 2"),
        ((DIE, stats.zipf(1.5), 5), "count: .* no finite mean"),
        (([], None, 5), "terms: is an empty list"),
        (([DIE, DIE], 3, 5), "count: is 3, but terms lists 2"),
        (([DIE, {"dist": "lomax"}], None, 5), "terms.1.c: is missing"),
        (({"dist": "norm", "size": 2}, 3, 5), "terms.size"),
    ],
)
def test_bad_input_names_the_key(arguments, message):
    with pytest.raises(InputError, match=message):
        Sum(*arguments)
