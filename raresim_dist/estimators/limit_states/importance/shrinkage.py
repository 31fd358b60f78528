"""Taking the noise out of fitted parameters.

An error δ in a fitted mean multiplies the second moment of the weights by exp(|δ|²), and |δ|² is about the number
of inputs over the number of points. So whatever does not stand out from the noise is set to its nominal value.
"""

import math
from collections.abc import Callable

from raresim_dist.estimators.limit_states.importance.optimal import unit
from raresim_dist.jit import kernel
from raresim_dist.statistics.order import order_statistic
from raresim_dist.streams import Array

Slope = Callable[[Array], Array]

_SIGNIFICANT = 2.5  # standard errors; noise alone gives that about once in 80 fits


@kernel
def shrink(values: Array, noise: float) -> tuple[Array, float]:
    """Noisy `values` without their noise, and Stein's estimate of the squared error left, up to a constant.

    Those far from the median are kept. The rest are drawn towards their mean, as by James and Stein, and that
    mean is 0 unless it is significant.
    """
    n = len(values)
    if n < 4:
        return values, 2 * n * noise**2
    median, reach = order_statistic(values, n // 2), noise * math.sqrt(2 * math.log(n) + 2)
    bulk = [i for i in range(n) if abs(values[i] - median) <= reach]
    count, mean, squares = len(bulk), 0.0, 0.0
    for i in bulk:
        mean += values[i] / count
    mean *= abs(mean) > _SIGNIFICANT * noise / math.sqrt(count)
    for i in bulk:
        squares += (values[i] - mean) ** 2
    kept = max(1 - noise**2 * (count + math.sqrt(2 * count)) / (squares + 1e-300), 0)
    shrunk = values.copy()
    for i in bulk:
        shrunk[i] = mean + kept * (values[i] - mean)
    return shrunk, (1 - kept) ** 2 * squares + 2 * noise**2 * (n - count + kept * count + (mean != 0))


def centre(mean: Array, size: float, slope: Slope | None) -> Array:
    """The mean of `size` points without its noise.

    The likeliest point of a smooth region lies along the gradient there. So where noise matters, it is also tried
    to keep the part along the gradient and shrink only the rest.
    """
    plain, risk = shrink(mean, size**-0.5)
    if slope is None or len(mean) < max(4, size / 10):
        return plain
    direction = unit(slope(mean))
    along = direction * (direction @ mean)
    rest, other_risk = shrink(mean - along, size**-0.5)
    return along + rest if other_risk + 2 / size < risk else plain
