"""One jump of a `JumpChain` from its rates, with no matrix: Gillespie's direct method."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from raresim_dist.errors import InputError
from raresim_dist.jit import kernel
from raresim_dist.models.chains.compiled import CompiledStep, KernelRecord, doubles, pointer, record_type, step_address
from raresim_dist.models.chains.states import Indices
from raresim_dist.streams import Array, Rng
from raresim_dist.streams.lanes import M1, State, cell, uniform
from raresim_dist.usercode.expressions import Program, evaluate_at

ROUNDING = 1e-12  # by which time_step × the total rate may exceed 1; a judgement, some thousands of roundings
_SECONDS_PER_TRANSITION = 4e-9  # nominal
_DATA = record_type("time_step", "transitions", "rates constants sums changes changes_from")
_CHANGE = 4  # numbers in `changes` for each: the variable, the change, and the range in which it is allowed


@kernel
def _jump(address: int, data: Any, state: State) -> float:
    """Move the point, and return the rate of leaving it: NaN, and no move, if the rates make no sense."""
    point, sums, total = doubles(address), doubles(data.sums), 0.0
    begins, changes = pointer(data.changes_from, np.int64), pointer(data.changes, np.int64)
    evaluate_at((data.rates, data.constants), point, sums)
    for kind in range(data.transitions):
        enabled = True
        for at in range(begins[kind], begins[kind + 1], _CHANGE):
            value = point[np.uint64(changes[at])]
            enabled &= (value >= changes[at + 2]) & (value <= changes[at + 3])
        rate = sums[kind] if enabled else 0.0
        sums[kind] = total = total + rate if rate >= 0 else math.nan
    if not total * data.time_step <= 1 + ROUNDING:
        return math.nan
    width = (1 / data.time_step if data.time_step else total) / M1
    low = cell(uniform(state)) * width
    kind = further = 0
    for other in range(data.transitions):
        kind, further = kind + (sums[other] <= low), further + (sums[other] < low + width)
    if further > kind:  # a border lies within the 32 bits drawn so far
        low += uniform(state) * width
        while kind < further and sums[kind] <= low and (data.time_step or sums[kind] < total):
            kind += 1
    if kind < data.transitions:
        for at in range(begins[kind], begins[kind + 1], _CHANGE):
            point[np.uint64(changes[at])] += changes[at + 1]
    return total


class JumpStep(CompiledStep):
    """The arguments are the chain's properties of those names."""

    def __init__(
        self, rates: Program, changes: Indices, bounds: Indices, time_step: float, fault: Callable[[Array], InputError]
    ) -> None:
        self._rates, self._fault, self.seconds = rates, fault, _SECONDS_PER_TRANSITION * rates.outputs
        (kinds, places), (low, high) = np.nonzero(changes), bounds
        by = changes[kinds, places]
        self._data = KernelRecord(_DATA)
        self._data.fill(
            time_step=time_step,
            transitions=rates.outputs,
            sums=np.empty(rates.outputs),
            changes=np.column_stack([places, by, low[places] - by, high[places] - by]).astype(np.int64),
            changes_from=_CHANGE * np.searchsorted(kinds, np.arange(rates.outputs + 1)),
        )

    @contextmanager
    def running(self, rng: Rng) -> Iterator[tuple[int, int]]:
        with self._rates.handle() as (rates, constants):
            self._data.fill(rates=rates, constants=constants)
            yield step_address(_jump, _DATA), self._data.address

    def fault(self, point: Array) -> InputError:
        return self._fault(point)
