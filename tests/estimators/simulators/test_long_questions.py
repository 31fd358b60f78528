"""A long `MeanTime`, a rare set in the `LongRun`, `after`, and rare gains, against the laws of a streak of heads."""

import pytest

from raresim_dist import estimate
from raresim_dist.errors import NotApplicableError
from raresim_dist.estimators import Crude, FixedEffort
from raresim_dist.models import LongRun, MeanTime, PathMean, Process, Reach
from raresim_dist.streams import Rng


def streak(rng, chance=0.25, doomed=0.0):
    n = 99 if rng.random() < doomed else 0
    yield {"n": n}
    while True:
        n = n + 1 if rng.random() < chance else 0
        yield {"n": n}


def assert_agrees(result, exact, most_error):
    assert abs(result.estimate - exact) < 4 * result.std_error
    assert result.std_error < most_error * exact


def test_a_long_mean_time_allows_for_paths_that_end_at_once():
    model = MeanTime(Process(streak, {"doomed": 0.1}), target="n >= 10")
    result = estimate(model, samples=10)
    assert "extrapolated" in result.warning_codes
    assert_agrees(result, 1 + 0.9 * (4**10 - 1) / 0.75, 0.45)


def test_a_rare_set_in_the_long_run_may_hold_the_start():
    result = estimate(LongRun(Process(streak, {"doomed": 1}), observe="n >= 10"), samples=10)
    assert result.extra["chosen"] == "fixed_effort"
    assert_agrees(result, 0.25**10, 0.45)


def test_what_is_not_rare_gets_plain_runs():
    result = estimate(MeanTime(Process(streak), target="n >= 2"), samples=1000)
    assert result.extra["method"] == "plain runs, since the set is not rare"
    assert_agrees(result, 21, 0.05)


def test_a_set_that_depends_on_a_counter_has_no_rate():
    def ageing(rng):
        for day, state in enumerate(streak(rng)):
            yield {"day": day, **state}

    with pytest.raises(NotApplicableError, match="depends on day"):
        FixedEffort().prepare(LongRun(Process(ageing), observe="n >= 12 and day > 1e6"), Rng(1))


def test_a_target_that_counts_only_later_is_split():
    model = Reach(Process(streak, {"chance": 0.5}), target="n >= 12", after=20, steps=20)
    assert_agrees(estimate(model, samples=30), 0.5**12, 0.25)


def test_a_control_is_used():
    model = PathMean(Process(streak, {"chance": 0.5}), steps=4, running="n", control="n", control_mean=0.875)
    controlled, plain = (estimate(model, name, samples=4000) for name in ("control_variate", "crude"))
    assert_agrees(controlled, 2.125, 0.02)
    assert controlled.std_error < 0.8 * plain.std_error


def claims(rng):
    for _ in range(10):
        yield {"n": rng.exponential(), "loss": 1e8 * (rng.random() < 1e-8)}


@pytest.mark.parametrize(
    ("function", "running", "is_warned"),
    [(streak, "n + 1e8 * (n >= 13)", True), (claims, "n + loss", True), (streak, "n", False)],
)
def test_a_rare_large_gain_beside_a_common_one_is_warned_about(function, running, is_warned):
    result = estimate(PathMean(Process(function), steps=20, running=running), Crude(), samples=1000)
    assert ("unseen" in result.warning_codes) == is_warned
