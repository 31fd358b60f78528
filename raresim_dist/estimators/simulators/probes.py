"""Runs of a `Process` in which one draw, of any method of `rng`, has a chosen value."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from types import FrameType
from typing import Any, NamedTuple

import numpy as np

from raresim_dist import meter
from raresim_dist.errors import NotApplicableError
from raresim_dist.estimators.simulators.tails import TAILS
from raresim_dist.models.chains.process import Process, Yielded
from raresim_dist.models.limit_states.simulated.call_sites import site_of
from raresim_dist.models.limit_states.simulated.outcomes import is_stepwise, rare_outcomes
from raresim_dist.models.limit_states.simulated.recording import Recorder, Supply, TooManyDraws
from raresim_dist.streams import Rng
from raresim_dist.usercode.runaway import Watchdog

FAILURES = (ArithmeticError, LookupError, ValueError, NotApplicableError, TooManyDraws)
"""A simulator or a formula may fail far out, or do with `rng` what a record cannot follow."""

# Judgements.
_MOST_DRAWS = 2_000_000  # of one run
_SHOWN = 100  # yields, whose states tell the outcomes of a draw apart
_STARTS = 3  # draws of each site, whose outcomes are listed

Measure = Callable[[Iterator[Yielded]], float]


class Draw(NamedTuple):
    """The one at `place` in the record of a run."""

    sites: list[int]
    normals: list[float]
    place: int


class RareDraw(NamedTuple):
    """A `draw` has a rare outcome at this `normal`. `weight` is the chance that a path has that outcome."""

    draw: Draw
    normal: float
    weight: float


class _Recorder(Recorder):
    """`unscripted` gains the sites that draw arrays, or from a law that splitting cannot draw anew."""

    unscripted: set[int]

    def _inverted(self, quantile: Callable[..., Any], frame: FrameType, *args: Any, **kwargs: Any) -> Any:
        drawn = super()._inverted(quantile, frame, *args, **kwargs)
        if np.ndim(drawn) or quantile.__name__ not in TAILS:
            self.unscripted.add(site_of(frame))
        return drawn


class Probes:
    """It `measure`s whole paths, beginning with so many plain `paths`, or fewer if they take more than `steps`.

    `work` counts the yields. `sites` are those that the plain paths drew at.
    """

    def __init__(self, process: Process, watchdog: Watchdog, rng: Rng, measure: Measure, paths: int, steps: float):
        self._process, self._watchdog, self._measure = process, watchdog, measure
        self._supply, self._random, self._unscripted = Supply(rng), rng.numpy, set[int]()
        self.work, self._runs, self.plain = 0, list[Recorder](), list[float]()
        with suppress(NotApplicableError, TooManyDraws):
            while len(self._runs) < paths and (not self._runs or self.work < steps):
                recorder = self._recorder([], [])
                self.plain.append(measure(self._states(recorder)))
                self._runs.append(recorder)
        self.sites = sorted({site for run in self._runs for site in run.sites if site % 2 == 0})

    def per_path(self, site: int) -> float:
        return sum(run.sites.count(site) for run in self._runs) / len(self._runs)

    def draws(self, site: int, count: int, first: float = math.inf) -> list[Draw]:
        """At random, from the `first` draws that each plain path made at the site."""
        every = [
            (run, place)
            for run in self._runs
            for order, place in enumerate(np.flatnonzero(np.equal(run.sites, site)).tolist())
            if order < first
        ]
        chosen = (every[number] for number in self._random.integers(len(every), size=count))
        return [Draw(run.sites, run.normals, place) for run, place in chosen]

    def measured(self, draw: Draw, normal: float) -> float | None:
        """Of a path that is the same up to the draw, and fresh after it. None if it fails."""
        with suppress(*FAILURES):
            recorder = self._recorder(draw.sites[: draw.place + 1], [*draw.normals[: draw.place], normal])
            return self._measure(self._states(recorder))
        return None

    def may_be_redrawn(self, site: int) -> bool:
        """Whether splitting could take it for a timer or a jump."""
        starts = self.draws(site, _STARTS, _SHOWN / 10)
        return site not in self._unscripted and not all(is_stepwise(self._outcome(draw)) for draw in starts)

    def rare_draws(self, site: int, least: float) -> list[RareDraw]:
        """The rare outcomes of a site that a path has with at least this chance, from the draw that shows most."""
        per_path, found = self.per_path(site), list[list[RareDraw]]()
        for draw in self.draws(site, _STARTS, _SHOWN / 10):
            outcomes = rare_outcomes(self._outcome(draw), least / per_path)
            found.append([RareDraw(draw, normal, chance * per_path) for normal, chance in outcomes])
        return [one for one in max(found, key=len) if one.weight >= least]

    def _outcome(self, draw: Draw) -> Callable[[float], object]:
        """The first states, by the normal of the draw. All other normals stay the same, those drawn afresh too."""
        known = self._recorder(draw.sites, draw.normals)
        with suppress(*FAILURES):
            list(itertools.islice(self._states(known), _SHOWN))
        seed = self._random.integers(2**31)

        @functools.cache
        def outcome(normal: float) -> object:
            normals = known.normals.copy()
            normals[draw.place : draw.place + 1] = [normal] * (draw.place < len(normals))
            recorder = self._recorder(known.sites, normals, Supply(Rng(int(seed))))
            with suppress(*FAILURES):
                return list(itertools.islice(self._states(recorder), _SHOWN))
            return None

        return outcome

    def _recorder(self, sites: list[int], normals: list[float], supply: Supply | None = None) -> Recorder:
        recorder = _Recorder(supply or self._supply, sites, normals, _MOST_DRAWS)
        recorder.unscripted = self._unscripted
        return recorder

    def _states(self, recorder: Recorder) -> Iterator[Yielded]:
        self.work += 1
        meter.spent(1)
        for state in self._process.states(recorder, self._watchdog):
            self.work += 1
            meter.spent(1)
            yield state
