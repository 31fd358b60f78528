import numpy as np
import pytest

from raresim_dist.estimators.base import Plan
from raresim_dist.sweep.storage.setup import Chunking, Setup


def test_a_plan_comes_back_with_arrays_of_every_kind_and_layout():
    arrays = [
        np.array([True, False, True]),  # an odd length, so that the next is not aligned
        np.asfortranarray(np.arange(6.0).reshape(2, 3)),
        np.arange(10, dtype=">i4")[::3],
        np.array(np.nan),
        np.array(["up", "down"]),
        np.array([(1, [0.5, 2])], [("state", "i2"), ("rates", "f8", 2)]),
        np.empty((0, 4)),
    ]
    back = Setup.from_stored(Setup(Plan({"arrays": arrays}), Chunking(1, 1), 0.0).stored()).plan["arrays"]
    for before, after in zip(arrays, back, strict=True):
        np.testing.assert_array_equal(after, before, strict=True)
        assert after.flags.aligned and after.flags.writeable


def test_a_plan_that_holds_objects_is_refused():
    with pytest.raises(TypeError, match="only plain data"):
        Setup(Plan({"laws": np.array([object()])}), Chunking(1, 1), 0.0).stored()
