"""Looking for a part of a `PathMean` on a `Process` that comes from paths too rare for a run to meet.

Each search gives weighted paths. Adaptive splitting drives each variable up, and then down, and the paths that it
drops on the way are a stratified sample. Then single draws are given extreme values and rare outcomes. With the
distance q from the median that a run of n paths probably passes, it has not seen E (|gain − median| − q)⁺.
"""

import math
import struct
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import replace

import numpy as np

from raresim_dist.caveats import Caveat
from raresim_dist.estimators.base import Plan
from raresim_dist.estimators.simulators.following import OTHER, Ending, Evaluate, Follower, evaluating
from raresim_dist.estimators.simulators.gains import gain_of
from raresim_dist.estimators.simulators.population import split_adaptively
from raresim_dist.estimators.simulators.probes import FAILURES, Probes
from raresim_dist.estimators.simulators.replay import Importance, Path, Replayer, Roles
from raresim_dist.models.chains.process import SimulatedPaths, Yielded
from raresim_dist.models.limit_states.simulated.forcing import normal_at
from raresim_dist.streams import Array, Rng

# Judgements, which trade the cost of the searches against the rarity of what they find.
_MOST_SECONDS = 1.0  # nominal, for all of them
_PATHS, _MOST_PATHS = 32, 256  # the first are the plain ones; a splitting has as many as it can afford
_GENERATIONS = 32  # paths that a splitting makes for each of its own, a little over −ln 1e-11
_PROBES = 64  # for each site and tail
_SEQUELS = 16  # paths after each rare outcome
_LIKELIEST, _RAREST = math.log(1e-3), math.log(1e-11)  # of an extreme value; the second ends a splitting too
_MET = 3  # a run has met, at the 95% level, what it expects so many times
_RUNS = 2.0 ** np.arange(48)  # replications, up to more than any budget

_Weighted = list[tuple[float, float]]  # the weight and the gain of each path


class _GainReplayer(Replayer):
    """No path is a hit, and each has its gain, less `slope` times the control, as its value."""

    model: SimulatedPaths
    gains: Evaluate
    slope: float

    def gain(self, path: Path) -> float:
        gain = gain_of(self.model, (step[:2] for step in path.trail), self.gains, self._follower.max_steps)
        return gain.value - self.slope * gain.control

    def _is_hit(self, ending: Ending) -> bool:
        return False

    def _value(self, path: Path, states: Iterator[Yielded], is_hit: bool) -> float:
        return self.gain(path)


def allowing_for_rare_gains(plan: Plan, model: SimulatedPaths, rng: Rng, max_steps: int, slope: float = 0.0) -> Plan:
    """With what a run of the gain less `slope` times the control would not see."""
    process, allowance = model.process, _MOST_SECONDS / model.process.seconds_per_step
    unpack = struct.Struct(f"{len(process.names)}d").unpack
    with process.watchdog() as watchdog, evaluating(model.gains_program) as gains:
        follower = Follower(
            process, model.question.path_rule, lambda point: (gains(point)[0], 0.0, *unpack(point)), max_steps
        )
        replayer = _GainReplayer(follower, rng, watchdog, Roles({}, {}))
        replayer.model, replayer.gains, replayer.slope = model, gains, slope

        def gain(states: Iterator[Yielded]) -> float:
            found = gain_of(model, states, gains, max_steps)
            return found.value - slope * found.control

        probes = Probes(process, watchdog, rng, gain, _PATHS, allowance / 10)
        usual = probes.plain or [replayer.gain(replayer.plain())]
        plain = [(1 / len(usual), one) for one in usual]
        columns = [column for column, name in enumerate(process.names, OTHER + 1) if name != "t"]
        importances = [Importance(column, [(sign, 0.0, 0.0)]) for column in columns for sign in (1.0, -1.0)]
        steps = (probes.work + replayer.work) / len(usual)
        found, is_short, left = [plain], not probes.plain, len(probes.sites) + len(importances)
        for site in probes.sites:
            weighted, is_whole = _probed(probes, site, (allowance - probes.work) / left)
            found += [plain + weighted, plain + _with_rare_outcomes(probes, site)]
            is_short, left = is_short or not is_whole, left - 1
        for importance in importances:
            share = (allowance - probes.work - replayer.work) / left
            size = int(np.clip(share / steps / _GENERATIONS, _PATHS, _MOST_PATHS))
            weighted, is_whole = _driven(replayer, importance, size, share)
            found.append(weighted)
            is_short, left = is_short or not is_whole, left - 1
        work = probes.work + replayer.work
    median = float(np.median([gain for _, gain in plain]))
    unseen = np.max([_unseen(weighted, median) for weighted in found if weighted], axis=0)
    warnings = list(plan.warnings)
    if is_short:
        finding = f"the search for rare large gains was cut short after {work:,} steps"
        warnings.append(Caveat("short_search", finding, "if there are any, the estimate lacks them"))
    reading = replace(plan.reading, unseen=list(zip(_RUNS.tolist(), unseen.tolist(), strict=True)))
    return replace(plan, work=plan.work + work, reading=reading, warnings=warnings)


def _driven(replayer: Replayer, importance: Importance, size: int, steps: float) -> tuple[_Weighted, bool]:
    """The paths of one splitting, and whether so many `steps` were enough for it."""
    dropped, last_work = list[tuple[float, float]](), replayer.work + steps
    replayer.importance = importance

    def gives_up() -> bool:
        return replayer.work > last_work or (bool(dropped) and dropped[-1][0] < math.exp(_RAREST) / size)

    with suppress(*FAILURES):
        split_adaptively(replayer, size, [], gives_up, dropped)
    return dropped, replayer.work <= last_work


def _probed(probes: Probes, site: int, steps: float) -> tuple[_Weighted, bool]:
    """The same for paths in which one draw of a site lies far out, with a chance whose logarithm is uniform."""
    weighted, last_work, per_path = list[tuple[float, float]](), probes.work + steps, probes.per_path(site)
    log_chances = np.linspace(_LIKELIEST, _RAREST, _PROBES).tolist()
    for log_chance, draw in zip(log_chances, probes.draws(site, _PROBES), strict=True):
        weight = per_path * math.exp(log_chance) * (_LIKELIEST - _RAREST) / _PROBES
        for side in (1, -1):
            if probes.work > last_work:
                return weighted, False
            if (gain := probes.measured(draw, normal_at(-log_chance, side))) is not None:
                weighted.append((weight, gain))
    return weighted, True


def _with_rare_outcomes(probes: Probes, site: int) -> _Weighted:
    """These may lie in the middle of the range of a draw."""
    return [
        (rare.weight / _SEQUELS, gain)
        for rare in probes.rare_draws(site, math.exp(_RAREST))
        for _ in range(_SEQUELS)
        if (gain := probes.measured(rare.draw, rare.normal)) is not None
    ]


def _unseen(weighted: _Weighted, median: float) -> Array:
    """For a run of each length in `_RUNS`."""
    weights, gains = np.array(sorted(weighted, key=lambda pair: -abs(pair[1] - median))).T
    distances = np.abs(gains - median)
    passed = distances[np.minimum(np.searchsorted(weights.cumsum(), _MET / _RUNS), len(weights) - 1)]
    return np.maximum(distances - passed[:, None], 0) @ weights
