"""Rare draws that the score does not show, beside an ordinary way to the event. The values are closed forms."""

import math

import numpy as np
import pytest
from scipy import stats

from raresim_dist import estimate
from raresim_dist.estimators import GeneralizedSplitting
from raresim_dist.models import LimitState
from raresim_dist.models.limit_states.simulated.forcing import Tail
from raresim_dist.models.limit_states.simulated.recording import Supply
from raresim_dist.streams import Rng
from tests.support import assert_agrees

tail = stats.norm.sf


def halved(rng):
    capacity = 6.0
    if rng.random() < 1e-5:
        capacity /= 2
    return rng.normal() - capacity


def nested(rng):
    load = rng.normal()
    if rng.random() < 1e-3 and rng.random() < 1e-3:
        load += 4
    return load - 6


def chosen(rng):
    return rng.normal() - rng.choice([6, 2, 7], p=[0.5, 1e-6, 0.5 - 1e-6])


@pytest.mark.parametrize(
    ("score", "estimator", "exact"),
    [
        (halved, "generalized_splitting", tail(6) + 1e-5 * tail(3)),
        (nested, "generalized_splitting", tail(6) + 1e-6 * tail(2)),
        (chosen, "subset_simulation", (tail(6) + tail(7)) / 2 + 1e-6 * tail(2)),
    ],
)
def test_a_rare_draw_that_needs_further_luck(score, estimator, exact):
    result = estimate(LimitState({}, score, 0), estimator, samples=8, pilot=80, steps=2)
    assert_agrees(result, exact)
    assert result.relative_error < 0.4


def test_draws_that_matter_only_together_are_reported():
    def both(rng):
        return rng.normal() + 4 * (rng.random(2) < 1e-3).all()

    plan = GeneralizedSplitting(pilot=50).prepare(LimitState({}, both, 5).asked(), Rng(1))
    assert "overlooked_way" in [warning.code for warning in plan.warnings]


def test_the_weights_of_forced_runs_give_the_chance_of_their_tails():
    model, supply = LimitState({}, lambda rng: rng.random(4).sum(), 9).asked(), Supply(Rng(1))
    site = model.run(supply, [], []).sites[0]
    forced = model.forced((Tail(site, -1, -math.log(0.2), 4),) * 2)
    weights = np.exp([forced.run(supply, [], []).log_weight for _ in range(4000)])
    assert abs(weights.mean() - stats.binom.sf(1, 4, 0.2)) < 4.5 * stats.sem(weights) < 0.06
