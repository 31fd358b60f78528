"""Tallies of ledger format 1 with common random numbers, which the kept ledgers do not have."""

import numpy as np
import pytest

from raresim_dist.statistics.intervals import estimate_of
from raresim_dist.statistics.outputs import residuals_of
from raresim_dist.statistics.reading import Reading
from raresim_dist.statistics.sample import Sample
from raresim_dist.statistics.tally import Tally
from raresim_dist.sweep.storage import migration


def test_the_batch_sums_of_a_ratio_carry_over():
    above, below = np.array([[1.0, 3], [2, 10]]), np.array([[8.0, 24], [16, 32]])  # a row for each batch
    now = Tally()
    for index in (0, 1):
        now += Tally.of(Sample(above[index], 1, denominators=below[index])).in_batch(index)
    old = {
        "values": vars(now.values),
        "denominators": vars(now.denominators),
        "cross": now.products("values", "denominators"),
        "work": 2.0,
        "seconds": 0.0,
        "truncated": 0,
        "counts": {"batch samples": [2, 2] + [0] * 30, "batch denominators": [32, 48] + [0] * 30},
        "shares": {"batch values": [total * 2.0**-now.values.exponent for total in (4, 12)] + [0] * 30},
    }
    tally = Tally.from_data(migration.tally(old))
    assert not tally.counts and not tally.shares and estimate_of(tally, Reading()) == estimate_of(now, Reading())
    assert residuals_of(tally, Reading())["residuals"][:2] == pytest.approx([4 / 16 - 32 / 80, 12 / 16 - 48 / 80])
    assert migration.tally(migrated := migration.tally(old)) is migrated
