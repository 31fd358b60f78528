"""The lower bound that a noisy sample gives."""

import numpy as np

from raresim_dist.estimators import Reading, Sample
from raresim_dist.statistics.evidence import lower_bound
from raresim_dist.statistics.tally import Tally


def bound(values, chance, reading=None):
    return lower_bound(Tally.of(Sample(np.asarray(values, float), 0)), reading or Reading(), chance)


def test_it_holds_even_without_a_variance():
    rng = np.random.default_rng(0)
    for draw in (lambda: (rng.pareto(1.1, 200) + 1) / 11, lambda: (rng.random(200) < 0.005) / 0.005):  # means of 1
        bounds = np.array([bound(draw(), 0.1) for _ in range(500)])
        assert np.mean(bounds > 1) <= 0.1 and bounds.mean() > 0.02


def test_one_hit_says_something_and_a_negative_value_nothing():
    assert 0.9e-7 < bound([1] + [0] * 9999, 1e-3, Reading(binomial=True)) < 1.1e-7
    assert bound([5, 5, -1], 0.1) == bound([0, 0], 0.1) == 0
