"""The sizes of a cell's chunks."""

import itertools

import pytest

from raresim_dist.sweep.storage.setup import Chunking


def test_chunks_grow_from_a_millisecond_to_two_seconds_and_stay_a_small_part_of_their_cell():
    chunking = Chunking.at(work_per_sample=10, seconds_per_work=1e-7)  # a million samples a second
    sizes = [chunking.size(index) for index in range(400)]
    assert sizes == sorted(sizes) and (sizes[0], sizes[-1]) == pytest.approx((1e3, 2e6), rel=2e-3)
    before = [0, *itertools.accumulate(sizes)]
    assert before == [chunking.start(index) for index in range(401)]
    assert all(size <= max(sizes[0], done / 8) for size, done in zip(sizes, before, strict=False))
    assert chunking.start(sizes.index(sizes[-1])) == pytest.approx(60e6, rel=0.05)


def test_a_stored_plateau_is_kept_whatever_the_default():
    assert [Chunking(4, 4, 2, plateau=3).size(index) for index in range(10)] == [4] * 3 + [8] * 3 + [16] * 4
