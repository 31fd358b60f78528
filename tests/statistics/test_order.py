import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from raresim_dist.statistics.order import order_statistic


@given(st.lists(st.floats(allow_nan=False) | st.sampled_from([0.0, 1.0]), min_size=1, max_size=60))
def test_selection_agrees_with_sorting_through_ties_and_infinities(listed):
    values = np.array(listed)
    assert [order_statistic(values, place) for place in range(len(listed))] == sorted(listed)
    assert values.tolist() == listed
