"""A Python function in the place of an expression."""

import hashlib
import inspect
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from raresim_dist.errors import InputError, suggest
from raresim_dist.streams import Array


class Function:
    """It is called with the variables that its parameters name. A lone parameter of another name gets the point."""

    seconds_per_point = 2e-6  # nominal

    def __init__(self, function: Callable[..., Any], variables: Mapping[str, int | None]) -> None:
        self._function, columns, start = function, dict[str, int | slice](), 0
        for name, size in variables.items():
            columns[name] = start if size is None else slice(start, start + size)
            start += size or 1
        names = [name for name, part in inspect.signature(function).parameters.items()
                 if name in columns or part.default is part.empty]  # fmt: skip
        if len(names) == 1 and names[0] not in columns:
            columns[names[0]] = slice(None)
        for name in names:
            if name not in columns:
                raise InputError("", f"the function's parameter {name!r} is no variable; {suggest(name, variables)}")
        self._columns = {name: columns[name] for name in names}

    def identity(self) -> Any:
        code, cells = self._function.__code__, self._function.__closure__ or ()
        content = code.co_code + repr((code.co_consts, code.co_names, [cell.cell_contents for cell in cells])).encode()
        return hashlib.sha256(content).hexdigest()

    def __call__(self, points: Array) -> Array:
        values = [self._function(**{name: point[at] for name, at in self._columns.items()}) for point in points]
        return np.array(values, float).reshape(len(points))
