"""One step of a `Recurrence`, from noise that is drawn a block at a time."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from raresim_dist.errors import InputError
from raresim_dist.jit import kernel
from raresim_dist.models.chains.compiled import (
    CompiledStep,
    KernelRecord,
    call_back,
    doubles,
    record_type,
    step_address,
)
from raresim_dist.models.chains.states import shown
from raresim_dist.models.limit_states.inputs import Inputs
from raresim_dist.streams import Array, Rng
from raresim_dist.usercode.expressions import Program, evaluate_at

_FIRST_ROWS = 256  # in the first block of noise; a judgement: a short run wastes them, and each block costs a call
_MOST_NOISE = 2**15  # numbers in the largest block: 256 kB, so that it stays in the cache
_DATA = record_type("", "", "width next constants row end stride refill")


@kernel
def _recur(address: int, data: Any, _: Any) -> float:
    """Each row of noise begins with room for the state."""
    point = doubles(address)
    if data.row == data.end:
        call_back(data.refill, 0)
        if data.fault:
            return math.nan
    arguments, lost = doubles(data.row), False
    data.row += data.stride
    for i in range(data.width):
        arguments[i] = point[i]
    evaluate_at((data.next, data.constants), arguments, point)
    for i in range(data.width):
        lost |= math.isnan(point[i])
    return math.nan if lost else 1.0


class RecurrenceStep(CompiledStep):
    """`program` maps the variables `names` and a point of `noise`, side by side, to the next state."""

    def __init__(self, names: tuple[str, ...], noise: Inputs, program: Program) -> None:
        self._names, self._noise, self._program, self.seconds = names, noise, program, noise.seconds_per_point / 2
        self._block = np.zeros((max(_MOST_NOISE // program.width, 1), program.width))
        self._data = KernelRecord(_DATA)
        self._data.fill(width=len(names), stride=self._block.strides[0])

    @contextmanager
    def running(self, rng: Rng) -> Iterator[tuple[int, int]]:
        block, rows = self._block, _FIRST_ROWS // 2

        def refill(_: int) -> None:
            """Blocks grow, so that a short run wastes little."""
            nonlocal rows
            rows = min(2 * rows, len(block))
            block[:rows, len(self._names) :] = self._noise.sample(rng, rows)
            self._data.fill(row=block.ctypes.data, end=block.ctypes.data + rows * block.strides[0])

        with self._program.handle() as (program, constants), self._data.calling_back("refill", refill):
            self._data.fill(next=program, constants=constants, row=0, end=0, fault=0)
            yield step_address(_recur, _DATA), self._data.address

    def fault(self, point: Array) -> InputError:
        last = (int(self._data.fields["row"]) - self._block.ctypes.data) // self._block.strides[0] - 1
        before, noise = np.split(self._block[last], [len(point)])
        problem = (
            f"is not a number in the state {shown(self._names, before)}, with the noise {self._noise.shown(noise)}"
        )
        return InputError(f"chain.step.{self._names[np.isnan(point).argmax()]}", problem)
