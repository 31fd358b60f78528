"""The race: whom it picks, whom it drops, and what it may not look at."""

import re
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import stats

from raresim_dist import InputError, estimate, estimators, load
from raresim_dist.cli import main
from raresim_dist.estimators import Auto, Estimator, Plan, Sample, auto
from raresim_dist.models import LimitState, Model, Queue, Sum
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


def race(budget=None, **entrants):
    field = [{name: made} for name, made in entrants.items()]
    return estimate(Unit(), Auto(field), **budget or {"relative_error": 0.005})


def test_the_winner_has_the_least_variance_for_its_cost():
    result = race(plain=Made(), dear=Made(spread=0.2, price=1e-4), best=Made(spread=0.5, price=2e-6))
    assert result.extra["chosen"] == "best" and "runner-up, plain, would cost 2 times" in result.extra["why"]
    assert result.work > result.samples + sum(entry["samples"] for entry in result.extra["race"].values())
    assert_agrees(result, 1.0)


def test_a_tight_and_low_estimator_does_not_win():
    result = race(low=Made(mean=0.5, spread=0.001), plain=Made())
    assert result.extra["chosen"] == "plain" and "well below" in result.extra["race"]["low"]["dropped"]


@pytest.mark.parametrize("seed", range(5))
def test_an_estimator_with_no_variance_does_not_win(seed):
    result = race({"relative_error": 0.005, "seed": seed}, wild=Made(mean=0.994, spread=0.001, tail=1.2), plain=Made())
    assert result.extra["chosen"] == "plain" and re.search(
        "power|most of the variance", result.extra["race"]["wild"]["dropped"]
    )


@dataclass(frozen=True)
class Seldom(Made):
    """Unbiased, but with about three hits in a first pilot."""

    def sample(self, model, plan, rng, n):
        return Sample((rng.random(n) < 3e-4) / 3e-4, n)


@dataclass(frozen=True)
class Broken(Made):
    late: bool = False

    def prepare(self, model, rng):
        return super().prepare(model, rng) if self.late else {}["table"]

    def sample(self, model, plan, rng, n):
        raise ZeroDivisionError("in the solver")


def test_a_few_hits_of_a_noisy_rival_outweigh_a_tight_pilot():
    result = race({"relative_error": 0.1}, low=Made(mean=1e-5, spread=1e-7), noisy=Seldom())
    assert result.extra["chosen"] == "noisy" and "well below" in result.extra["race"]["low"]["dropped"]
    assert_agrees(result, 1.0)


def test_between_two_doubtful_entrants_the_lower_is_distrusted():
    result = race({"samples": 10**5}, low=Made(mean=0.01, spread=0.001, tail=1.0), noisy=Seldom(price=3e-5))
    assert result.extra["chosen"] == "noisy"


@pytest.mark.parametrize("late", [False, True])
def test_an_entrant_that_raises_leaves_the_race(late):
    result = race(broken=Broken(late=late), plain=Made())
    assert ("ZeroDivisionError: in the solver" if late else "KeyError") in result.extra["race"]["broken"]["dropped"]
    assert_agrees(result, 1.0)


def test_a_fault_of_the_model_that_only_a_rival_meets_is_not_hidden():
    class Far(Made):
        def sample(self, model, plan, rng, n):
            raise InputError("model.score", "is NaN at x=-4")

    result = race(far=Far(), plain=Made())
    assert result.warning_codes == ["model_failed"] and "NaN at x=-4" in result.warnings[0]


def test_the_error_is_raised_if_no_entrant_is_left():
    with pytest.raises(ZeroDivisionError, match="in the solver"):
        race(first=Broken(late=True), second=Broken(late=True, mean=2))


def test_a_budget_that_ends_in_the_race_or_just_after_it_gives_the_best_pilot():
    entrants = {"plain": Made(), "best": Made(spread=0.5)}
    whole = race({"samples": 1}, **entrants).work
    for work in (whole // 2, whole + 3):
        result = race({"work": work, "relative_error": 1e-4}, **entrants)
        assert (result.status, result.warning_codes, result.extra["chosen"]) == ("exhausted", ["pilot_only"], "best")
        assert result.work <= work and result.relative_error < 0.01
        assert abs(result.estimate - 1) < 4 * result.std_error


def test_when_no_pilot_hits_it_says_what_would_help():
    result = race({"samples": 100}, first=Made(0, 0, 1e-3), second=Made(0, 0, 1e-2))
    assert "no_lead" in result.warning_codes and "a less extreme level" in result.warnings[0]


def test_a_mean_of_zero_is_raced_by_variance():
    result = race({"absolute_error": 0.001}, plain=Made(mean=0.0), best=Made(mean=0.0, spread=0.1))
    assert result.extra["chosen"] == "best" and result.status == "done" and result.work < 10**6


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


def test_every_packaged_estimator_is_an_entrant_but_those_for_costly_models():
    for_costly = ("design_point", "directional", "line_sampling", "surrogate")
    assert set(Auto(for_costly).candidates) == set(for_costly)
    for_derivatives = ["differences", "pathwise", "score_function", "weak_derivative"]
    for_optima = ["annealing", "evolution", "robbins_monro", "sample_average"]
    others = [*for_costly, *for_derivatives, *for_optima, "auto"]
    assert sorted([*auto.ENTRANTS, *others]) == list(Groups().options("estimator"))
    assert {type(auto.packaged(name)).__name__ for name in auto.ENTRANTS} <= set(estimators.__all__)


def test_candidates_narrow_the_field():
    assert estimate("mm1_cycle", candidates=["crude"], samples=100).extra["chosen"] == "crude"
    with pytest.raises(InputError, match="did you mean siegmund"):
        Auto(["sigmund"])
    with pytest.raises(InputError, match="none of its candidates"):
        estimate("mm1_cycle", candidates=["sobol"])


def test_a_study_races_an_estimator_file_of_its_own(tmp_path):
    (tmp_path / "estimator").mkdir()
    (tmp_path / "estimator" / "brief.yaml").write_text("_target_: raresim_dist.estimators.Siegmund\nmax_steps: 99999\n")
    words = ["model=mm1_wait", "estimator.candidates=[crude,brief]", "runner=inline", "tracking.enabled=false"]
    assert main(["run", "--config-dir", str(tmp_path), f"results_dir={tmp_path}", *words]) == 0
    (row,) = load("mm1_wait", tmp_path).to_dict("records")
    assert row["extra"]["chosen"] == "brief" and row["status"] == "done"


def test_an_easy_problem_is_not_raced_at_length():
    model = LimitState({"x": {"dist": "norm", "size": 10}}, "sum(x) / sqrt(10)", 5)
    raced, named = (estimate(model, name, relative_error=0.01) for name in ("auto", "cross_entropy"))
    assert raced.extra["chosen"] == "cross_entropy" and raced.work < 3 * named.work
    assert_agrees(raced, stats.norm.sf(5))
