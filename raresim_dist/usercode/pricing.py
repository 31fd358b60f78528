"""The cost of calling a Python function, counted and not timed, so that what follows from it can be reproduced.

Lines of Python and calls into C are counted. Only the clock can see a solver behind one such call, so it has a veto.
"""

import sys
import time
from collections.abc import Callable
from types import FrameType
from typing import Any

from raresim_dist.usercode.hints import PYTHON_SECONDS

_CALL, _LINE = 4e-6, 2e-7  # nominal seconds; measured on small functions that mix arithmetic with NumPy
_MOST_LINES = round(PYTHON_SECONDS / _LINE)
_TRACING = 10  # at most this many times as long does a traced call take
_TRIES, _WORTH_A_RETRY = 3, 0.1  # a first call may pay for imports; the second figure is in seconds


def priced(call: Callable[[], Any]) -> tuple[Any, float]:
    """What `call` returns, and its nominal seconds: at most `PYTHON_SECONDS`, which is that of anything slow."""
    for _ in range(_TRIES):
        started = time.perf_counter()
        value, lines = _counted(call)
        elapsed, seconds = time.perf_counter() - started, _CALL + _LINE * lines
        if lines >= _MOST_LINES or elapsed > _WORTH_A_RETRY:
            break
        if elapsed < PYTHON_SECONDS + _TRACING * seconds:
            return value, min(seconds, PYTHON_SECONDS)
    return value, PYTHON_SECONDS


def _counted(call: Callable[[], Any]) -> tuple[Any, int]:
    lines = 0

    def count(frame: FrameType, event: str, _: Any) -> Any:
        nonlocal lines
        lines += 1
        return count if lines < _MOST_LINES else None

    before = sys.gettrace()
    sys.settrace(count)
    try:
        return call(), lines
    finally:
        sys.settrace(before)
