"""Estimators for chains with no matrix. The same chain is solved first, and then kept from being listed."""

import pytest
from scipy import stats

from raresim_dist import InputError, estimate
from raresim_dist.estimators import FixedEffort
from raresim_dist.estimators.guided import listed
from raresim_dist.models import JumpChain, PathMean, Reach, Recurrence
from raresim_dist.models.chains.path_mean import Cycle
from tests.support import assert_agrees, relative_variance


def chain(moves, time_step=None, **tops):
    transitions = [{"rate": rate, "change": change} for rate, change in moves]
    return JumpChain({name: [0, top] for name, top in tops.items()}, transitions, time_step)


def queue(name, up, down=1):
    return [(up, {name: 1}), (down, {name: -1})]


def ask(kind, system, *arguments, **others):
    return lambda: kind(system, dict.fromkeys(system.names, 0), *arguments, **others)


TWO_WAYS = chain([*queue("w", 0.25, 2), *queue("s", "(2 - s) / 4000", 0.25)], w=None, s=2)
TWO_SCALES = chain([*queue("a", 0.2), *queue("b", 0.7)], a=None, b=None)
BREAKDOWN = chain([(0.3, {"n": 1}), ("1 - down", {"n": -1}), *queue("down", 1e-9, 0.01)], n=None, down=1)
HIDDEN_COUNTER = chain([*queue("n", 0.2), ("n >= 9", {"failed": 1})], n=None, failed=1)
COMMON_CAUSE = chain([*queue("n", 0.3), (1e-9, {"n": 25})], n=None)
TANDEM = chain([(1, {"a": 1}), (2, {"a": -1, "b": 1}), (4, {"b": -1})], a=None, b=None)
STEPPED = chain(queue("n", 0.2, 0.5), 1, n=10**9)
SMALL = chain(queue("n", 0.2), n=14)
MODELS = {
    "two ways": ask(Reach, TWO_WAYS, "w >= 7 or s == 2", time=1, importance="w"),
    "two scales": ask(Reach, TWO_SCALES, "a >= 10 or b >= 30", time=40, importance="a"),
    "breakdown": ask(Reach, BREAKDOWN, "n >= 22", time=100, importance="n"),
    "hidden counter": ask(Reach, HIDDEN_COUNTER, "failed and n <= 12", "n > 12", time=5),
    "a function": ask(Reach, TWO_WAYS, lambda w, s: w >= 7 or s == 2, time=1),
    "common cause": ask(Reach, COMMON_CAUSE, "n >= 25", "n == 0"),
    "tandem": ask(Reach, TANDEM, "a + b >= 20", "a + b == 0"),
    "steps": ask(Reach, STEPPED, "n >= 15", steps=30),
    "at an instant": ask(Reach, SMALL, "n >= 10", time=20, after=20),
    "an interval": ask(Reach, SMALL, "n >= 10", "n >= 13", time=20, after=15),
    "time in a cycle": ask(Cycle, SMALL, running="n >= 10"),
    "time in a mission": ask(PathMean, SMALL, time=10, running="max(n - 8, 0)"),
    "at the end": ask(PathMean, SMALL, time=10, final="max(n - 8, 0)"),
}


@pytest.fixture
def solved_then_unlisted(unlisted):
    def both(name):
        value = MODELS[name]().exact()
        unlisted()
        return MODELS[name](), value

    return both


@pytest.mark.parametrize("name", MODELS)
def test_the_derived_h_finds_every_way_with_no_listed_state(name, solved_then_unlisted, monkeypatch):
    monkeypatch.setattr(listed, "_SIZES", ())
    model, value = solved_then_unlisted(name)
    result = estimate(model, "h_transform", relative_error=0.03)
    assert result.extra["proposal"] == "the derived h" and not result.warnings and value < 1e-4
    assert_agrees(result, value)
    assert relative_variance(result) < 30


@pytest.mark.parametrize("name", ["two ways", "tandem", "an interval", "time in a cycle"])
def test_listed_states_leave_little_variance(name, solved_then_unlisted):
    model, value = solved_then_unlisted(name)
    assert_agrees(result := estimate(model, "h_transform", relative_error=0.02), value)
    assert relative_variance(result) < 1


@pytest.mark.parametrize("target", ["m >= 14 or failed", lambda m, failed: m >= 14 or failed > 0])
def test_failure_biasing_is_right_or_warns_where_a_flag_gives_it_no_lead(unlisted, target):
    moves = [*queue("m", 0.25), *queue("n", 0.2), ("n >= 9", {"failed": 1})]
    question = ask(Reach, chain(moves, m=None, n=None, failed=1), target, time=8)
    value = question().exact()
    unlisted()
    result = estimate(question(), "failure_biasing", relative_error=0.1, samples=10**4, paths=200)
    assert result.warnings or abs(result.estimate - value) < 4 * result.std_error


def test_the_ways_and_what_they_depend_on_are_shown(solved_then_unlisted):
    ways = estimate(solved_then_unlisted("breakdown")[0], "h_transform", samples=10).extra["ways"]
    assert ways == {"n >= 22": {"share": 1, "also_by": ["down"]}}


@pytest.mark.parametrize("seed", range(4))
def test_a_way_of_many_steps_within_a_short_time_is_not_lost(unlisted, seed):
    """The way with the longer margin holds nine tenths of the answer."""
    unlisted()
    births = chain([(0.1, {"a": 1}), (0.6, {"b": 1})], a=None, b=None)
    model = ask(Reach, births, "a >= 20 or b >= 32", time=3)()
    shares = {
        way: one["share"] for way, one in estimate(model, "h_transform", samples=2, seed=seed).extra["ways"].items()
    }
    assert shares["b >= 32"] > 0.5


def test_a_way_that_no_path_enters_is_named(unlisted):
    unlisted()
    stuck = chain([*queue("n", 0.2), ("n < 0", {"odd": 1})], n=None, odd=1)
    result = estimate(ask(Reach, stuck, "n >= 9 or odd", time=5)(), "h_transform", samples=50)
    assert result.warning_codes == ["unreached_modes"] and "odd != 0" in result.warnings[0]
    with pytest.raises(InputError, match="no path to the event was found"):
        estimate(ask(Reach, stuck, "odd", time=5)(), "h_transform")


@pytest.mark.parametrize("name", ["two ways", "two scales", "tandem", "steps"])
def test_splitting_takes_an_importance_only_as_a_hint(name, solved_then_unlisted):
    model, value = solved_then_unlisted(name)
    assert_agrees(estimate(model, "fixed_effort", relative_error=0.08), value)


@pytest.mark.parametrize("name", ["breakdown", "common cause"])
def test_splitting_declines_a_step_that_it_would_never_take(name, solved_then_unlisted):
    with pytest.raises(InputError, match="needs a single step rarer than"):
        estimate(solved_then_unlisted(name)[0], "fixed_effort")


def test_an_importance_that_is_insisted_on_brings_a_warning(solved_then_unlisted):
    result = estimate(solved_then_unlisted("two scales")[0], FixedEffort(trust_importance=True), samples=5)
    assert "overlooked_way" in result.warning_codes


def test_on_a_matrix_an_importance_that_sees_one_of_two_ways_is_set_aside():
    model = ask(
        Reach, chain([*queue("a", 0.2), *queue("b", 0.7)], a=10, b=30), "a >= 10 or b >= 30", time=40, importance="a"
    )()
    assert_agrees(estimate(model, "fixed_effort", relative_error=0.08), model.exact())


WALKS = Recurrence({"z": {"dist": "norm", "size": 2}}, {"x": "x + z[0]", "y": "y + 100 * z[1]", "k": "k + 1"})


@pytest.mark.parametrize("importance", [None, "y"])
def test_two_ways_of_a_recurrence_get_their_own_scales(importance):
    model = Reach(WALKS, {"x": 0, "y": 0, "k": 0}, "max(x / 18, y / 1900) >= 1", steps=16, importance=importance)
    # Siegmund's correction for the overshoot of a Gaussian walk, right to a few percent.
    value = sum(2 * stats.norm.sf((level + 0.5826) / 4) for level in (18, 19))
    assert_agrees(estimate(model, "fixed_effort", relative_error=0.05), value, value_relative_error=0.04)


def test_one_way_of_a_recurrence_needs_only_its_margin():
    walk = Recurrence({"z": {"dist": "bernoulli", "p": 0.3}}, {"x": "x + 2 * z - 1"})
    result = estimate(Reach(walk, 1, "x >= 15", "x == 0"), "fixed_effort", relative_error=0.05)
    assert_agrees(result, (7 / 3 - 1) / ((7 / 3) ** 15 - 1))


@pytest.mark.parametrize("name", ["two ways", "tandem", "breakdown", "common cause", "steps"])
def test_failure_biasing(name, solved_then_unlisted):
    model, value = solved_then_unlisted(name)
    assert_agrees(estimate(model, "failure_biasing", relative_error=0.04), value)


def test_the_error_of_failure_biasing_stays_bounded_as_failures_grow_rarer():
    for rate in (1e-3, 1e-20, 1e-60):
        system = chain([*queue("a", f"(3 - a) * {rate}"), *queue("b", f"(2 - b) * {rate**1.5}")], a=3, b=2)
        model = ask(Reach, system, "a == 3 or b == 2", "a + b == 0")()
        assert_agrees(result := estimate(model, "failure_biasing", relative_error=0.02), model.exact())
        assert relative_variance(result) < 100  # that of crude grows to 1e120


@pytest.mark.parametrize("estimator", ["h_transform", "failure_biasing", "fixed_effort"])
def test_preparing_keeps_to_a_budget_of_work(estimator, solved_then_unlisted):
    result = estimate(solved_then_unlisted("tandem")[0], estimator, work=3000)
    assert result.status == "exhausted" and result.work <= 3001
