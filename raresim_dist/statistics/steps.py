"""A quantile among atoms: where a falling step function, measured with noise, crosses a probability.

The interval holds every step that the measurements cannot rule out. It shrinks to one atom once those on both sides
are clear of the probability. The function is given as a mapping:

- `probability`;
- `chances`, a formula for the probability of reaching each of some rising levels;
- `lows` and `highs`, the least and the greatest quantile if that level is the last whose chance is above the
  probability. The last of `highs` is unknown, and left out;
- `sign`, which is −1 if these were mirrored to make the function fall.
"""

from collections.abc import Mapping, Sequence
from typing import Any

Chances = Sequence[tuple[float, float]]  # each with its standard error

_SURE = 3.5  # standard errors; a run looks many times, and stops as soon as one atom is left


def estimate(steps: Mapping[str, Any], chances: Chances) -> tuple[float, float | None]:
    """With a standard error that is half the way to the farthest value that cannot be ruled out."""
    middle = steps["sign"] * steps["lows"][max(_last_above(steps, chances, 0.0), 0)] + 0.0
    low, high = interval(steps, chances, _SURE)
    return middle, None if low is None or high is None else max(middle - low, high - middle) / 2


def interval(steps: Mapping[str, Any], chances: Chances, errors: float) -> tuple[float | None, float | None]:
    """None if the quantile may lie beyond the levels."""
    first, last = _last_above(steps, chances, -errors), _last_above(steps, chances, errors)
    if first < 0 or last >= len(steps["highs"]):
        return None, None
    low, high = sorted(steps["sign"] * end + 0.0 for end in (steps["lows"][first], steps["highs"][last]))
    return low, high


def _last_above(steps: Mapping[str, Any], chances: Chances, errors: float) -> int:
    above = (place for place, (mean, error) in enumerate(chances) if mean + errors * error > steps["probability"])
    return max(above, default=-1)
