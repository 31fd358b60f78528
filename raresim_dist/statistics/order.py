"""Selection without branches. On a few thousand values it takes a fraction of the time of NumPy's `partition`."""

from raresim_dist.jit import kernel
from raresim_dist.streams import Array


@kernel
def order_statistic(values: Array, place: int) -> float:
    """What `np.sort(values)[place]` is. No value may be NaN."""
    left, size = values.copy(), values.size
    while True:
        pivot, below, above = left[place], 0, 0
        for i in range(size):
            below += left[i] < pivot
            above += left[i] > pivot
        if place < below:
            side = -1.0
        elif place >= size - above:
            side, place = 1.0, place - (size - above)
        else:
            return pivot
        size, before = 0, size
        for i in range(before):
            left[size] = value = left[i]
            size += side * value > side * pivot
