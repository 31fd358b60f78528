"""Importance sampling by a guide, with a weight window.

A step is drawn in proportion to its chance times the guide's worth of where it leads. In continuous time the end of a
stage is one more such step. What a step would gain is added at once, by its mean, so paths never take a last step.

If the guide were right, weight × worth would stay what it was at the start. Where it rises well above that, the path
is split; where it falls well below, the path plays roulette. Neither changes the mean, and they keep a poor guide
from giving weights with no variance. One replication is the whole tree of a start.
Lux and Koblinger, "Monte Carlo Particle Transport Methods: Neutron and Photon Calculations".
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from raresim_dist import meter
from raresim_dist.estimators.guided.features import AVOID, FINAL, RUNNING, TARGET
from raresim_dist.estimators.guided.guide import Guide, look_at, stage_at, worth
from raresim_dist.estimators.guided.successors import fault_of
from raresim_dist.jit import inlined, kernel
from raresim_dist.models.chains.chain import Chain
from raresim_dist.models.chains.compiled import NEXT, WEIGHT, KernelRecord, call_transitions, doubles, record_type
from raresim_dist.models.chains.slices import slice_size
from raresim_dist.statistics.sample import effective_samples
from raresim_dist.streams import Array, Rng
from raresim_dist.streams.lanes import State, below, fine_uniform, uniform

_COPIES, _WEIGHT, _CLOCK, _STEPS, _POINT = range(5)  # the columns of a path on the stack
_UNDEFINED = 1  # a fault: one of the question's formulas is not a number

# Judgements, which trade work against variance and cause no bias.
_LOW, _HIGH = 0.25, 2.5  # the window, in units of the start's worth
_MOST_COPIES = 64  # at one split
_FIRST_TREES = 64  # of a trial
_DEPTH = 4096  # of the stack; a path that finds it full is not split
_LARGEST_TREE = 10**6  # steps, after which no more of its paths are split

_RUN = record_type(
    numbers="unit cap gain discount",
    integers="tree depth tree_steps successors cut",
    addresses="function data rows shares stack start faulty",
)


@inlined
def _keep_faulty(guide: Any, run: Any, fault: int, point: Any) -> None:
    run.fault = fault
    for place in range(guide.width):
        doubles(run.faulty)[place] = doubles(point)[place]


@kernel
def _arriving(
    guide: Any, run: Any, point: Any, mass: float, clock: float, tested: bool, stage: int, share: float
) -> float:
    """The worth of going on from `point`, or 0 if the path ends there. `mass` arrives, and what it gains is noted."""
    values = look_at(guide, point)
    if math.isnan(values[TARGET] + values[AVOID] + values[RUNNING] + values[FINAL]):
        _keep_faulty(guide, run, _UNDEFINED, point)
        return 0.0
    if tested and values[TARGET] != 0 and clock >= guide.after:
        run.gain += mass * values[FINAL] if guide.goal == TARGET else 0.0
        return 0.0
    if tested and values[AVOID] != 0:
        return 0.0
    if clock >= guide.horizon:
        run.gain += mass * values[FINAL] if guide.goal == FINAL else 0.0
        return 0.0
    return worth(guide, point, stage, share)


@inlined
def _is_resting(guide: Any, run: Any, point: Any, count: int) -> bool:
    """Whether every transition leads back to the same state."""
    for row in range(count):
        for place in range(guide.width):
            if doubles(run.rows)[row * (NEXT + guide.width) + NEXT + place] != doubles(point)[place]:
                return False
    return True


@kernel
def _move(guide: Any, run: Any, state: State, address: Any) -> float:
    """One step of the path at `address`. Returns its weight × worth, which is 0 once it has ended."""
    path, point, stride = doubles(address), address + np.uint64(8 * _POINT), NEXT + guide.width
    rows, shares, weight, clock = doubles(run.rows), doubles(run.shares), path[_WEIGHT], path[_CLOCK]
    count = call_transitions(run.function, point, run.data, run.rows)
    if count < 0:
        _keep_faulty(guide, run, count, point)
        return 0.0
    rate = run.discount if guide.timed else 0.0  # a discount is one more transition, which leads nowhere
    for row in range(count):
        rate += rows[row * stride + WEIGHT]
    # It either moves before `end`, at about the time `middle`, or is still here then.
    end = middle = clock + 1
    kept = math.exp(-run.discount) if run.discount else 1.0
    moving, staying, stay = kept if count else 0.0, 0.0 if count else kept, 1.0
    if guide.timed:
        stage = stage_at(guide, clock)[0]
        end = doubles(guide.times)[stage + 1] if stage + 1 < guide.stages else math.inf
        if rate == 0 and end == math.inf:
            return 0.0
        moving, staying = -math.expm1(-rate * (end - clock)), math.exp(-rate * (end - clock))
        stay = moving / rate if rate else end - clock
        middle = min(clock + min(stay, (end - clock) / 2), np.nextafter(end, 0.0))
    if guide.goal == RUNNING:
        run.gain += weight * stay * look_at(guide, point)[RUNNING]
    total, (stage, share) = 0.0, stage_at(guide, middle)
    for row in range(count):
        chance, there = moving * rows[row * stride + WEIGHT] / rate, run.rows + np.uint64(8 * (row * stride + NEXT))
        shares[2 * row] = _arriving(guide, run, there, weight * chance, middle, True, stage, share)
        shares[2 * row + 1] = total = total + chance * shares[2 * row]
    if staying:
        stage, share = stage_at(guide, end)
        tested = end == guide.after or not guide.timed
        shares[2 * count] = _arriving(guide, run, point, weight * staying, end, tested, stage, share)
        total += staying * shares[2 * count]
    run.successors += count + 1
    if total == 0 or (guide.goal == TARGET and clock >= guide.after and _is_resting(guide, run, point, count)):
        return 0.0
    drawn, row = total * fine_uniform(state), 0
    while row < count and shares[2 * row + 1] <= drawn and shares[2 * row + 1] < total:
        row += 1
    path[_WEIGHT], path[_CLOCK] = weight * (total / shares[2 * row]), end
    if row < count:
        for place in range(guide.width):
            doubles(point)[place] = rows[row * stride + NEXT + place]
        if guide.timed:
            path[_CLOCK] = min(clock - math.log1p(-moving * fine_uniform(state)) / rate, np.nextafter(end, 0.0))
    return weight * total


@kernel
def _grow(guide: Any, run: Any, state: State, totals: Array, pause: int) -> int:
    """Go on with the trees, depth first, for at most `pause` steps. Returns the steps."""
    columns = _POINT + guide.width
    for steps in range(pause):
        if run.fault or run.tree == len(totals):
            return steps
        if run.depth == 0:
            for column in range(columns):
                doubles(run.stack)[column] = doubles(run.start)[column]
            run.depth, run.tree_steps, run.gain = 1, 0, 0.0
        path = doubles(run.stack + np.uint64(8 * columns * (run.depth - 1)))
        if path[_COPIES] > 1:
            path[_COPIES] -= 1
            for column in range(columns):
                path[columns + column] = path[column]
            path, run.depth = doubles(run.stack + np.uint64(8 * columns * run.depth)), run.depth + 1
            path[_COPIES] = 1
        level = _move(guide, run, state, path.ctypes.data) / run.unit
        path[_STEPS] += 1
        run.tree_steps += 1
        if level and path[_STEPS] >= run.cap:
            level, run.cut = 0.0, run.cut + 1
        if level > _HIGH and run.depth < _DEPTH and run.tree_steps < _LARGEST_TREE:
            factor = min(level, _MOST_COPIES)
            path[_COPIES], path[_WEIGHT] = np.floor(factor + uniform(state)), path[_WEIGHT] / factor
        elif level < _LOW:
            if level and below(state, level):
                path[_WEIGHT] /= level
            else:
                run.depth -= 1
                if run.depth == 0:
                    totals[run.tree], run.tree = run.gain, run.tree + 1
    return pause


@dataclass(frozen=True)
class Grown:
    """What each tree gained, their steps, the states that were weighed, and the paths that were cut."""

    totals: Array
    steps: int
    successors: int
    cut: int

    def __add__(self, other: "Grown") -> "Grown":
        totals = np.append(self.totals, other.totals)
        return Grown(totals, self.steps + other.steps, self.successors + other.successors, self.cut + other.cut)

    @property
    def effective(self) -> float:
        return effective_samples(self.totals)


class Trees:
    def __init__(self, chain: Chain, guide: Guide) -> None:
        transitions = chain.compiled_transitions()
        assert transitions
        self._transitions, self._guide, self._run = transitions, guide, KernelRecord(_RUN)
        self._seconds = transitions.seconds + sum(program.seconds_per_point for program in chain.programs)
        self._dearest_step = self._seconds + transitions.most * guide.seconds
        root = np.concatenate([[1, 1, 0, 0], guide.features.start])
        self._run.fill(unit=guide.at_start, rows=transitions.room(), shares=np.empty(2 * transitions.most + 2))
        self._run.fill(discount=guide.features.discount)
        self._run.fill(start=root, stack=np.empty((_DEPTH, len(root))), faulty=np.empty(len(root) - _POINT))

    def seconds(self, grown: Grown) -> float:
        """What they took, nominally."""
        return grown.steps * self._seconds + grown.successors * self._guide.seconds

    def trial(self, rng: Rng, seconds: float, wanted: float) -> Grown:
        """Trees until they are worth `wanted` equal ones, or have taken so many nominal `seconds`."""
        grown = self.grow(rng, _FIRST_TREES, math.inf, math.ceil(seconds / self._dearest_step))
        while (spent := self.seconds(grown)) < 0.9 * seconds and grown.effective < wanted:
            steps = math.ceil(grown.steps * (seconds / spent - 1))
            grown += self.grow(rng, max(len(grown.totals), _FIRST_TREES), math.inf, steps)
        return grown

    def grow(self, rng: Rng, n: int, max_steps: float, most_work: float = math.inf) -> Grown:
        """`n` trees, or those that are finished within `most_work` steps. The meter counts the steps."""
        run, totals, steps = self._run.fields, np.zeros(n), 0
        self._run.fill(cap=max_steps, tree=0, depth=0, successors=0, cut=0, fault=0)
        with self._transitions.running() as (function, data), self._guide.running() as guide:
            self._run.fill(function=function, data=data)
            while run["tree"] < n and not run["fault"] and steps < most_work:
                pause = slice_size(self._dearest_step)
                meter.spent(more := _grow(guide, run, rng.state, totals, int(min(pause, most_work - steps))))
                steps += more
        if run["fault"] == _UNDEFINED:
            raise self._guide.features.fault(self._run.arrays["faulty"])
        if run["fault"]:
            raise fault_of(self._transitions, run["fault"], self._run.arrays["faulty"])
        return Grown(totals[: run["tree"]], steps, int(run["successors"]), int(run["cut"]))
