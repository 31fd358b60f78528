"""A user's own static models, against closed forms."""

import math
import time
from dataclasses import dataclass

import numpy as np
import pytest
from scipy.stats import norm

from raresim_dist import InputError, black_box, estimate
from raresim_dist.estimators import Crude, GeneralizedSplitting
from raresim_dist.models import Expectation, Integrand, LimitState, Sampled, Satisfiable, Scored, Simulation
from raresim_dist.streams import Rng
from raresim_dist.usercode import journal
from tests.support import assert_agrees


@dataclass(frozen=True)
class Plane(Scored):
    level: float
    dimension: int

    def scores(self, normals):
        return normals.sum(axis=1) / math.sqrt(self.dimension)


class PlainPlane(Scored):
    def __init__(self, level, dimension):
        self.level, self.dimension = level, dimension

    def scores(self, normals):
        normals /= math.sqrt(self.dimension)  # in place, which must do no harm
        return normals.sum(axis=1)


class Lognormal(Integrand):
    dimension, control_mean = 2, 0.0

    def at_normals(self, normals):
        return np.column_stack([np.exp(normals.sum(axis=1) / 2), normals.sum(axis=1)])


@dataclass
class Product(Integrand):
    dimension: int

    def at_uniforms(self, uniforms):
        return uniforms.prod(axis=1)


class Drawn(Sampled):
    def __init__(self, draw):
        self.draw = draw

    def replications(self, rng, n):
        return self.draw(rng, n)


@pytest.mark.parametrize("kind", [Plane, PlainPlane])
@pytest.mark.parametrize("name", ["crude", "cross_entropy", "generalized_splitting", "subset_simulation", "auto"])
def test_a_score_gets_every_general_estimator(kind, name):
    level = 2.5 if name == "crude" else 4.0
    assert_agrees(estimate(kind(level, 3), name, relative_error=0.03), norm.sf(level))


def test_the_attributes_of_a_plain_class_are_in_its_key():
    cells = [estimate(PlainPlane(level, 3), "crude", samples=10).cell for level in (1, 2, 1)]
    assert cells[0] == cells[2] != cells[1]


@pytest.mark.parametrize(("model", "mean"), [(Lognormal(), math.exp(0.25)), (Product(3), 0.125)])
@pytest.mark.parametrize("name", ["crude", "antithetic", "stratified", "latin_hypercube", "sobol", "cross_entropy"])
def test_an_integrand_gets_every_estimator_of_means(model, mean, name):
    assert_agrees(estimate(model, name, relative_error=0.005), mean)


def test_a_second_column_is_a_control():
    result = estimate(Lognormal(), "control_variate", relative_error=0.002)
    assert_agrees(result, math.exp(0.25))
    assert result.extra["slope"] == pytest.approx(math.exp(0.25) / 2, rel=0.1)  # by Stein's lemma


def test_a_model_that_only_draws_gets_crude():
    assert_agrees(estimate(Drawn(lambda rng, n: rng.gamma(3, size=n)), "crude", relative_error=0.01), 3)
    never = estimate(Drawn(lambda rng, n: rng.random(n) > 2), "crude", samples=1000)
    assert 0.002 < never.ci_high < 0.004  # the rule of three


def waits(rng):
    wait = rng.exponential(2.0)
    return {"late": wait > 2, "wait": wait}


def many_waits(rng, n):
    wait = rng.exponential(2.0, n)
    return {"late": wait > 2, "wait": wait}


@pytest.mark.parametrize("make", [lambda: Simulation(waits), lambda: Drawn(many_waits)])
def test_a_dict_gives_several_outputs(make):
    result = estimate(make(), "crude", samples=4000)
    late, wait = result["outputs"]["late"], result["outputs"]["wait"]
    assert abs(result.estimate - math.exp(-1)) < 4 * result.std_error
    assert late["estimate"] == pytest.approx(result.estimate)
    assert abs(wait["estimate"] - 2) < 4 * wait["std_error"]
    assert wait["std_error"] == pytest.approx(2 / math.sqrt(4000), rel=0.1)


def test_entries_are_matched_by_name_and_must_all_be_there():
    @black_box()
    def shuffled(rng):
        return {"a": 1.0, "b": 2.0} if rng.random() < 0.5 else {"b": 2.0, "a": 1.0}

    @black_box()
    def fickle(rng):
        return {"a": 1.0, "b": 2.0} if rng.random() < 0.5 else {"a": 1.0}

    drawn = Simulation(shuffled).in_python(Rng(), 20)
    assert set(drawn["a"]) == {1} and set(drawn["b"]) == {2}
    with pytest.raises(InputError, match="the entry 'b' only at times"):
        Simulation(fickle).in_python(Rng(), 20)


def own(protocol, **parts):
    return type("Mine", (protocol,), parts)()


def first(self, points):
    return points[:, 0]


@pytest.mark.parametrize("name", ["crude", "auto"])
@pytest.mark.parametrize(
    ("model", "message"),
    [
        (own(Scored), r"Mine is incomplete; define level .*dimension .*scores\(normals\)"),
        (own(Scored, level=1, scores=first), r"define dimension \([^)]*\)$"),
        (own(Scored, level=1, dimension=2.0, scores=first), "model.dimension: must be an int"),
        (own(Scored, level="high", dimension=2, scores=first), "model.level: must be a finite number"),
        (own(Integrand, dimension=2), r"define at_normals\(normals\) or at_uniforms\(uniforms\)"),
        (own(Sampled), r"define replications\(rng, n\)"),
    ],
)
def test_an_incomplete_model_is_told_what_it_lacks(model, message, name):
    with pytest.raises(InputError, match=message):
        estimate(model, name)


@pytest.mark.parametrize("estimator", [Crude(), GeneralizedSplitting()])
@pytest.mark.parametrize(
    ("scores", "message"),
    [(lambda _, z: z.sum(), "one number for each row"), (lambda _, z: np.where(z[:, 0] > 0, np.nan, 0), "is nan at")],
)
def test_what_a_score_returns_is_checked(estimator, scores, message):
    model = own(Scored, level=3, dimension=2, scores=scores)
    with pytest.raises(InputError, match=message):
        estimator.sample(model, estimator.prepare(model, Rng()), Rng(1), 100)


@pytest.mark.parametrize("work", [50, 5000])
@pytest.mark.parametrize(
    ("make", "name"),
    [
        (lambda: Plane(9, 20), "cross_entropy"),
        (lambda: Plane(9, 20), "subset_simulation"),
        (lambda: LimitState({"x": {"dist": "norm"}}, "x", 9), "generalized_splitting"),
        (lambda: Satisfiable([[k] for k in range(1, 40)]), "generalized_splitting"),
        (lambda: Expectation({"x": {"dist": "norm"}}, "x", None, "x > 5", norm.sf(5)), "control_variate"),
    ],
)
def test_work_is_a_cap_on_preparing(make, name, work):
    result = estimate(make(), name, work=work)
    assert result.status == "exhausted" and (result.work or 0) <= work


def test_the_journal_gives_a_dict_back():
    calls = []

    @black_box()
    def slow(rng):
        calls.append(time.sleep(0.002))  # only slow calls are kept
        return waits(rng)

    model = Simulation(slow)
    with journal.keeping(journal.Journal({}, slow=True)) as kept:
        drawn = model.in_python(Rng(), 5)
    with journal.keeping(journal.Journal(kept.new)):
        again = model.in_python(Rng(), 5)
    assert len(calls) == 5 and again["late"].dtype == bool
    assert {name: list(values) for name, values in again.items()} == {name: list(drawn[name]) for name in drawn}
