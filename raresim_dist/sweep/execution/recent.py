"""What a process has lately made or fetched, kept for its next tasks."""

from collections import OrderedDict
from collections.abc import Callable
from typing import Any, TypeVar

T = TypeVar("T")
_MOST = 48  # a model, an estimator, a plan and the yardsticks of a dozen cells
_recent: OrderedDict[str, Any] = OrderedDict()


def remembered(key: str, make: Callable[[], T]) -> T:
    if key not in _recent:
        _recent[key] = make()
    _recent.move_to_end(key)
    while len(_recent) > _MOST:
        _recent.popitem(last=False)
    return _recent[key]
