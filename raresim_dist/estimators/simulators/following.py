"""Following one path of a `Process` until its question is answered."""

import ctypes
import math
import struct
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NamedTuple

from raresim_dist import meter
from raresim_dist.errors import InputError
from raresim_dist.models.chains.process import Process, Yielded
from raresim_dist.models.chains.question import CUT, GOING, HIT, MISS, PathRule
from raresim_dist.usercode.expressions import Program

Evaluate = Callable[[bytes], tuple[float, ...]]
TARGET, OTHER = range(2)  # the first outputs of a program; the other set is `avoid` or `inside`

# As a kernel is called: first come the places for its result and for an exception, which stay unused.
_KERNEL = ctypes.PYFUNCTYPE(None)


@contextmanager
def evaluating(program: Program) -> Iterator[Evaluate]:
    """The outputs of `program` in one state. Its compiled code is called directly, which takes about a microsecond."""
    unused, out = (ctypes.c_double * 2)(), (ctypes.c_double * program.outputs)()
    unpack = struct.Struct(f"{program.outputs}d").unpack
    with program.handle() as (address, constants):
        function, data = _KERNEL(address), ctypes.c_void_p(constants)

        def evaluate(point: bytes) -> tuple[float, ...]:
            function(unused, unused, point, data, out)
            return unpack(out)

        yield evaluate


def undefined(key: str | None, process: Process, point: bytes) -> InputError:
    return InputError(f"model.{key}", f"is not a number in the state {process.shown(point)}")


class Ending(NamedTuple):
    """`steps` and `time` are counted from the beginning. `values` are the outputs in the last state that was tested."""

    outcome: int
    steps: int
    time: float
    values: tuple[float, ...]


class Follower:
    """It applies a rule's sets and horizon to the states of a path. One that has not ended after `max_steps` is CUT."""

    def __init__(self, process: Process, rule: PathRule, evaluate: Evaluate, max_steps: int) -> None:
        self.process, self.rule, self.evaluate, self.max_steps = process, rule, evaluate, max_steps

    def follow(
        self, states: Iterator[Yielded], steps: int = 0, scores: list[float] | None = None, column: int = TARGET
    ) -> Ending:
        """Go on after so many `steps`. `scores` gains the output `column` of each state in which the path goes on.

        Before the rule's `after`, a state's outcome is only `held`: it counts if the next state comes later than that.
        """
        rule, evaluate, is_survival = self.rule, self.evaluate, self.rule.inside is not None
        horizon, last_step = rule.time or math.inf, rule.steps or math.inf
        cap, after = min(self.max_steps, steps + meter.work_left() + 1), rule.after
        held, time, values = GOING, 0.0, tuple[float, ...]()
        for point, time in states:
            steps += 1
            clock = steps if rule.steps else time
            if held != GOING and clock > after:
                return Ending(held, steps, after, values)
            if time > horizon:
                return Ending(rule.at_horizon, steps, horizon, values)
            values = evaluate(point)
            hit, other = values[TARGET], values[OTHER]
            if hit != hit or other != other:
                raise undefined(rule.target if hit != hit else rule.inside or rule.avoid, self.process, point)
            is_avoided = not is_survival and other != 0 and time > 0
            outcome = HIT if hit else MISS if is_avoided or (is_survival and not other) else GOING
            held = GOING
            if clock < after:
                held, outcome = outcome, MISS if is_avoided else GOING
            if outcome != GOING:
                return Ending(outcome, steps, time, values)
            if steps >= last_step:
                return Ending(rule.at_horizon, steps, time, values)
            if steps >= cap:
                return Ending(CUT, steps, time, values)
            if scores is not None:
                scores.append(values[column])
        return Ending(rule.at_rest, steps, time, values)
