"""A rare outcome of any method of `rng`, in a tail of its draw or between two common ones, is noticed."""

import pytest
from scipy.special import ndtr

from raresim_dist import estimate
from raresim_dist.estimators import FixedEffort, GeneralizedSplitting
from raresim_dist.models import LimitState, PathMean, Process, Reach
from raresim_dist.models.limit_states.simulated.outcomes import rare_outcomes
from raresim_dist.streams import Rng


def by_choice(rng, chance):
    return int(rng.choice(3, p=[0.8, 0.2 - chance, chance]))


def by_poisson(rng, chance):
    return 2 if rng.poisson(chance) else int(rng.random() < 0.2)


def by_array(rng, chance):
    return 2 if rng.random(4).min() < chance / 4 else int(rng.random() < 0.2)


def in_the_middle(rng, chance):
    u = rng.random()
    return 1 if u < 0.2 else 2 if u < 0.2 + chance else 0


def events(rng, kind, chance):
    """Event 1 is a step up, and event 2 is a crash."""
    n = crashes = 0
    for _ in range(8):
        event = kind(rng, chance)
        n, crashes = n + (event == 1), crashes + (event == 2)
        yield {"n": n + 8 * crashes, "crash": event == 2}


KINDS = [by_choice, by_poisson, by_array, in_the_middle]


@pytest.mark.parametrize(("low", "width"), [(0.2, 1e-7), (0.5, 1e-10), (0.0, 1e-8), (0.9, 1e-5)])
def test_bisection_finds_the_chance_of_a_narrow_outcome(low, width):
    (found,) = rare_outcomes(lambda z: (ndtr(z) >= low, ndtr(z) >= low + width), 1e-12)
    assert found.chance == pytest.approx(width, rel=0.01)
    assert low <= ndtr(found.normal) < low + width


@pytest.mark.parametrize("outcome", [round, lambda z: z, lambda z: max(z, 1.0)])
def test_neither_a_count_nor_a_real_number_has_a_rare_outcome(outcome):
    assert rare_outcomes(outcome, 1e-12) == []


@pytest.mark.parametrize("kind", KINDS)
def test_a_rare_gain_is_warned_about(kind):
    def losses(rng):
        for _ in range(8):
            yield {"loss": (0, 1, 1e8)[kind(rng, 1e-8)] + rng.exponential()}

    assert "unseen" in estimate(PathMean(Process(losses), running="loss", steps=8), "crude", samples=500).warning_codes


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("chance", [0.0, 1e-6])
def test_splitting_in_time_sees_that_it_may_miss_one(kind, chance):
    model = Reach(Process(events, {"kind": kind, "chance": chance}), target="n >= 8").asked()
    warnings = FixedEffort(particles=20).prepare(model, Rng(1)).warnings
    assert [warning.code for warning in warnings] == (["rare_steps"] if chance else [])


@pytest.mark.parametrize("chance", [0.0, 1e-6])
def test_a_score_warns_of_one_between_two_common_outcomes(chance):
    def score(rng):
        return list(events(rng, in_the_middle, chance))[-1]["n"]

    warnings = GeneralizedSplitting().prepare(LimitState({}, score, 8).asked(), Rng(1)).warnings
    assert ("overlooked_way" in [warning.code for warning in warnings]) == bool(chance)
