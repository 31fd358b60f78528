"""Axes that reach 1e-300.

A logarithmic axis is a linear one that is given exponents, since Matplotlib's own overflows on its margins near
the ends of a double's range. Its labels are plain text, which also draws several times as fast as mathtext.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass

from matplotlib.axis import Axis
from matplotlib.ticker import MaxNLocator

from raresim_dist.display.text import power_of_ten


@dataclass(frozen=True)
class Scale:
    logarithmic: bool

    @classmethod
    def fitting(cls, values: Iterable[float | None], span: float = 1.0) -> "Scale":
        """Logarithmic if no value is negative and the positive ones cover a ratio of `span`."""
        known = [value for value in values if value is not None]
        positive = [value for value in known if value > 0]
        return cls(bool(positive) and min(known) >= 0 and max(positive) >= span * min(positive))

    def __call__(self, value: float | None) -> float:
        if value is None or (self.logarithmic and value <= 0):
            return math.nan
        return math.log10(value) if self.logarithmic else value

    def mark(self, axis: Axis) -> None:
        """Set the ticks, once all is drawn."""
        if not self.logarithmic:
            axis.set_major_locator(MaxNLocator(5))
            return
        ends = axis.get_view_interval()
        low, high = max(min(ends), -323), min(max(ends), 308)  # the range of a double
        if math.floor(high) - math.ceil(low) >= 1 and high - low >= 1.6:
            ticks = list(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]).tick_values(low, high))
        elif high - low >= 0.9:
            ticks = [e + math.log10(m) for e in range(math.floor(low), math.ceil(high) + 1) for m in (1, 2, 5)]
        else:
            base = math.floor(low)
            steps = MaxNLocator(4).tick_values(10 ** (low - base), 10 ** (high - base))
            ticks = [base + math.log10(step) for step in steps if step > 0]
        ticks = [tick for tick in ticks if low <= tick <= high]
        axis.set_ticks(ticks, [_power(tick, plain=low > -3.5 and high < 5) for tick in ticks])


def mark_rarity(axis: Axis) -> None:
    """Set the ticks of an axis that was given log10(−log10 p)."""
    low, high = axis.get_view_interval()
    exponents = [exponent for exponent in (1, 3, 10, 30, 100, 300) if low <= math.log10(exponent) <= high]
    axis.set_ticks([math.log10(exponent) for exponent in exponents], [_power(-e, plain=False) for e in exponents])


def _power(exponent: float, plain: bool) -> str:
    whole = math.floor(exponent + 1e-9)
    if plain or whole == 0:
        return f"{10**exponent:.6g}"
    factor = f"{10 ** (exponent - whole):.5g}×"
    return power_of_ten(whole) if factor == "1×" else factor + power_of_ten(whole)
