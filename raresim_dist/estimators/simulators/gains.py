"""What the paths of a `Process` gain, for a `PathMean`."""

import math
from collections.abc import Iterable
from typing import NamedTuple

from raresim_dist import meter
from raresim_dist.errors import InputError
from raresim_dist.estimators.simulators.following import Evaluate, evaluating, undefined
from raresim_dist.models.chains.process import SimulatedPaths, Yielded
from raresim_dist.streams import Rng


class Gain(NamedTuple):
    """Of one path. `control` is 0 if the question has none."""

    value: float
    control: float
    steps: int
    is_cut: bool


def gain_of(model: SimulatedPaths, states: Iterable[Yielded], evaluate: Evaluate, max_steps: int) -> Gain:
    """Where time counts the yields, each adds `running` once, up to and with the last."""
    process, rule = model.process, model.question.path_rule
    horizon, last_step, rate, is_timed = rule.time or math.inf, rule.steps, rule.discount, process.continuous
    cap = min(max_steps, meter.work_left() + 1)
    total = before = running = final = control = 0.0
    steps, is_cut, held = 0, False, None
    for point, time in states:
        now, steps = min(time, horizon), steps + 1
        if is_timed and now > before and held:
            if not math.isfinite(running):
                raise undefined("running", process, held)
            span = now - before
            total += running * (math.exp(-rate * before) * -math.expm1(-rate * span) / rate if rate else span)
        before = now
        if time > horizon:
            break
        held, (until, running, final, control) = point, evaluate(point)
        if until != until or not (is_timed or math.isfinite(running)):
            raise undefined("until" if until != until else "running", process, point)
        if not is_timed:
            total += running * math.exp(-rate * time)
        if until or steps == last_step or (is_cut := steps >= cap):
            break
    for key, value in (("final", final), ("control", control)):
        if held is None and model.question.source(key):
            raise InputError(f"model.{key}", "has no state on a path that yields none in time; yield the first state")
        if held and not math.isfinite(value):
            raise undefined(key, process, held)
    discount = math.exp(-rate * before)
    return Gain(total + final * discount, control * discount, steps, is_cut)


def draw_gains(model: SimulatedPaths, rng: Rng, n: int, max_steps: int) -> list[Gain]:
    gains = []
    with model.process.watchdog() as watchdog, evaluating(model.gains_program) as evaluate:
        for _ in range(n):
            gains.append(gain_of(model, model.process.states(rng.numpy, watchdog), evaluate, max_steps))
            meter.spent(max(gains[-1].steps, 1))
    return gains
