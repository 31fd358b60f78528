"""The race: whom it picks, whom it drops, and what it may not look at."""

import re
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import stats

from raresim_dist import InputError, estimate, estimators
from raresim_dist.estimators import Auto, Estimator, Plan, Sample, auto
from raresim_dist.models import Model, Queue, Sum
from raresim_dist.sweep.study.groups import Groups
from tests.support import assert_agrees


class Unit(Model):
    """Its answer is 1."""


@dataclass(frozen=True)
class Made(Estimator):
    mean: float = 1.0
    spread: float = 1.0
    price: float = 1e-6
    tail: float | None = None

    def prepare(self, model, rng):
        return Plan({"own": 1}, work=7, seconds_per_work=self.price)

    def sample(self, model, plan, rng, n):
        assert plan.data == {"own": 1} and plan.work == 7
        noise = np.exp(rng.standard_exponential(n) / self.tail) if self.tail else rng.standard_normal(n)
        return Sample(self.mean + self.spread * noise, n)


def race(monkeypatch, **entrants):
    monkeypatch.setattr(auto, "ENTRANTS", list(entrants))
    monkeypatch.setattr(auto, "_named", entrants.get)
    return estimate(Unit(), Auto(), relative_error=0.005)


def test_the_winner_has_the_least_variance_for_its_cost(monkeypatch):
    result = race(monkeypatch, plain=Made(), dear=Made(spread=0.2, price=1e-4), best=Made(spread=0.5, price=2e-6))
    assert result.extra["chosen"] == "best" and "runner-up, plain, would cost 2 times" in result.extra["why"]
    assert result.work > result.samples + sum(entry["samples"] for entry in result.extra["race"].values())
    assert_agrees(result, 1.0)


def test_a_tight_and_low_estimator_does_not_win(monkeypatch):
    result = race(monkeypatch, low=Made(mean=0.5, spread=0.001), plain=Made())
    assert result.extra["chosen"] == "plain" and "well below" in result.extra["race"]["low"]["dropped"]


def test_an_estimator_with_no_variance_does_not_win(monkeypatch):
    result = race(monkeypatch, wild=Made(mean=0.994, spread=0.001, tail=1.2), plain=Made())
    assert result.extra["chosen"] == "plain" and re.search(
        "power|most of the variance", result.extra["race"]["wild"]["dropped"]
    )


def test_it_is_reproducible_and_does_not_depend_on_the_exact_value_that_is_shown(monkeypatch):
    first = estimate("mm1_cycle")
    monkeypatch.setattr(Queue, "exact", lambda self: 0.5)
    second = estimate("mm1_cycle")
    assert (first.estimate, first.work, first.extra) == (second.estimate, second.work, second.extra)
    assert_agrees(first, 0.00459997258136)  # closed form


@pytest.mark.parametrize(
    ("service", "level", "chosen"), [(stats.expon(), 100, "siegmund"), (stats.lomax(2.5, scale=1.5), 200, "filtered")]
)
def test_it_suits_the_method_to_the_tail(service, level, chosen):
    assert estimate(Queue(stats.expon(scale=2), service, level, "busy_cycle"), samples=100).extra["chosen"] == chosen


def test_a_long_sum_is_not_handed_to_a_general_method():
    result = estimate(Sum(stats.bernoulli(4e-5), 10_000, 17), relative_error=0.03)
    assert "not tried" in result.extra["race"]["cross_entropy"]["dropped"]
    assert_agrees(result, stats.binom.sf(16, 10_000, 4e-5))


def test_every_packaged_estimator_is_an_entrant():
    assert sorted([*auto.ENTRANTS, "auto"]) == list(Groups().options("estimator"))
    assert {type(auto._named(name)).__name__ for name in auto.ENTRANTS} <= set(estimators.__all__)


def test_candidates_narrow_the_field():
    assert estimate("mm1_cycle", candidates=["crude"], samples=100).extra["chosen"] == "crude"
    with pytest.raises(InputError, match="did you mean siegmund"):
        Auto(["sigmund"])
    with pytest.raises(InputError, match="none of its candidates"):
        estimate("mm1_cycle", candidates=["sobol"])
