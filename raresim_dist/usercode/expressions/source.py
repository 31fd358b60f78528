"""The generated code of a program: `block` for many points, and `single`, a C function for one point."""

import re
from collections.abc import Sequence

import numpy as np

from raresim_dist.streams import Array

_BLOCK = "@unfused\ndef block(x, c, out, n):\n{allocations}    for row in range(n):\n{body}"
_SINGLE = "def single(x, c, out):\n{body}"
# A C function cannot raise. So where a user's function did, and left NaN, it calls Python back.
_CALLING = """def single(pointer, c, out):
    x = carray(pointer, {width})
{body}    c[{calls}] += 1
    if {undefined}:
        call_address(np.uintp(c[{python}]), x.ctypes.data, 0, carray(out, 1).ctypes.data)
        return
"""
_RECORD = """    if out[{place}] {sign} c[{at}]:
        c[{at}] = out[{place}]
        for i in range({width}):
            c[{at} + 1 + i] = x[i]
"""


def source_of(
    lines: list[str], width: int, outputs: int, constants: int, places: Sequence[int], allocations: Sequence[str] = ()
) -> str:
    """`places` are the first outputs of the functions that `lines` call. With any, `single` takes a `CallRecord`."""

    def body(indent: int, point: str, values: str) -> str:
        text = "".join(f"{' ' * indent}{line}\n" for line in lines)
        text = re.sub(r"OUT\(([^)]*)\)", rf"out[{values}\1]", text)
        text = re.sub(r"SLICE<(\d+):(\d+)>", rf"x[{point}\1:{point}\2]", text)
        return re.sub(r"X<([^>]*)>", rf"x[{point}\1]", text)

    arrays = "".join(f"    {line}\n" for line in allocations)
    block = _BLOCK.format(allocations=arrays, body=body(8, f"row * {width} + ", f"row * {outputs} + ")) + "\n"
    single = arrays + body(4, "", "")
    if not places:
        return block + _SINGLE.format(body=single)
    undefined = " or ".join(f"np.isnan(out[{place}])" for place in places)
    text = _CALLING.format(body=single, width=width, undefined=undefined, python=constants, calls=constants + 1)
    for record, (place, sign) in enumerate((place, sign) for place in places for sign in "><"):
        text += _RECORD.format(place=place, sign=sign, at=constants + 2 + record * (width + 1), width=width)
    return block + text


class CallRecord:
    """A program's constants, and after them what `single` needs and leaves: the address at which to call Python, the
    number of calls, and for each function its highest and its lowest value, each followed by its point.
    """

    def __init__(self, constants: Array, python: int, functions: int, width: int) -> None:
        records = np.zeros((functions, 2, 1 + width))
        records[:, :, 0] = -np.inf, np.inf
        self.array, self._start = np.concatenate([constants, [python, 0], records.ravel()]), len(constants) + 2
        self._records = self.array[self._start :].reshape(-1, 1 + width)

    @property
    def calls(self) -> float:
        return float(self.array[self._start - 1])

    @property
    def extreme_points(self) -> Array:
        unset = np.resize([-np.inf, np.inf], len(self._records))
        return self._records[self._records[:, 0] != unset, 1:]
