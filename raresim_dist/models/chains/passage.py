"""Questions about the first time that a chain enters a set."""

import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from raresim_dist.errors import InputError, error_prefix, real, suggest, whole_number
from raresim_dist.models.base import Settled
from raresim_dist.models.chains.chain import distances, rows_scaled
from raresim_dist.models.chains.elimination import MOST_WORK
from raresim_dist.models.chains.horizons import Transient
from raresim_dist.models.chains.lyapunov import CANDIDATES, check_candidates, lyapunov_bounds
from raresim_dist.models.chains.question import GOING, HIT, MISS, SMALLEST, Question
from raresim_dist.models.chains.states import Mask, States
from raresim_dist.streams import Array


@dataclass(frozen=True, eq=False)
class Passage(Question):
    """A path begins at `start`, and from step 1 on it ends as soon as it enters a state whose outcome is decided."""

    start: Any = None

    @functools.cached_property
    def outcomes(self) -> NDArray[np.int8]:
        """GOING, HIT or MISS for each state. A path cannot stay among the GOING states for ever without a horizon."""
        return self._outcomes().astype(np.int8)

    def transient(self) -> Transient:
        return Transient.of(
            self.finite, self.outcomes == GOING, self.outcomes == HIT, self.starts.law(self.finite.size)
        )

    def _outcomes(self) -> NDArray[np.integer]:
        raise NotImplementedError

    @property
    def _first(self) -> NDArray[np.integer]:
        """The states that step 1 can lead to."""
        return np.unique(self.finite.matrix[self.starts.states].indices)

    def first_visits(self, going: Mask) -> Array:
        """The first step at which each state can be entered by a path that stops outside `going`."""
        return 1 + distances(rows_scaled(self.finite.matrix, going), self._first)


@dataclass(frozen=True, eq=False)
class Reach(Passage):
    """P(the chain enters `target` before `avoid`), within `steps` or `time` if one is given.

    The sets are tested from step 1, so a start inside `avoid` means "before returning"; `target` wins a tie.
    `importance` guides splitting. `lyapunov` holds the candidates of `lyapunov_bounds`, whose result is then shown.

    >>> ruin = [[1, 0, 0, 0], [0.75, 0, 0.25, 0], [0, 0.75, 0, 0.25], [0, 0, 0, 1]]
    >>> round(1 / Reach(ruin, start=1, target="state == 3").exact(), 9)
    13.0
    """

    target: Any = None
    avoid: Any = None
    steps: int | None = None
    time: float | None = None
    importance: Any = None
    lyapunov: Mapping[str, Any] | None = None

    sets, numbers = ("target", "avoid"), ("importance",)
    optional = ("avoid", "steps", "time", "importance", "lyapunov")
    _without_matrix = "fixed_effort, adaptive_splitting or crude"

    def _check(self) -> None:
        if self.steps is not None:
            self._set(steps=whole_number("steps", self.steps, least=0))
        if self.time is not None:
            self._set(time=real("time", self.time, least=0))
            if not self.chain.continuous:
                raise InputError("time", f"is {self.time:g}, but this chain moves in discrete steps; set steps instead")
            if self.steps is not None:
                raise InputError("time", "cannot be a horizon together with steps; set one of them to null")
        if self.lyapunov is not None:
            with error_prefix("lyapunov"):
                self._check_candidates(self.lyapunov)

    def _check_candidates(self, candidates: Any) -> None:
        if not isinstance(candidates, Mapping):
            raise InputError("", f"must be like {{lower: EXPRESSION, upper: EXPRESSION}}, not {candidates!r}")
        for name, source in candidates.items():
            if name not in CANDIDATES:
                raise InputError(str(name), f"is no kind of candidate; {suggest(name, CANDIDATES)}")
            if source is not None:
                self._formula(name, source, is_set=False)
        check_candidates(self, dict(candidates))

    def findings(self) -> dict[str, Any]:
        with error_prefix("lyapunov"):
            bounds = {"lyapunov": lyapunov_bounds(self, **self.lyapunov)} if self.lyapunov else {}
        return super().findings() | bounds

    def warnings(self) -> list[str]:
        if not self._starts_in_target():
            return super().warnings()
        note = "the start is in the target; sets are tested from step 1, so this is the chance of being there again"
        return [*super().warnings(), note]

    def _starts_in_target(self) -> bool:
        if self.chain.size:
            return bool(self.members("target")[self.starts.states].any())
        point = self.chain.point(self.start)
        state = States({name: point[[place]] for place, name in enumerate(self.chain.names)}, np.zeros(1, int))
        try:
            return bool(self._formula("target", self.source("target"), is_set=True)(state)[0])
        except InputError:  # it need not be defined at the start
            return False

    @property
    def has_horizon(self) -> bool:
        return self.steps is not None or self.time is not None

    def _outcomes(self) -> NDArray[np.integer]:
        """A state with no way to the target is a miss. With no horizon, one with no way to a miss is a hit."""
        target = self.members("target")
        miss = np.isinf(self.finite.steps_to(target, ~self.members("avoid")))
        hit = target if self.has_horizon else np.isinf(self.finite.steps_to(miss, ~target))
        return np.select([hit, miss], [HIT, MISS], GOING)

    def settled(self) -> Settled | None:
        if self.steps == 0 or self.time == 0:
            return Settled(0.0, "the horizon is 0, and the target is tested from step 1")
        return self._settled if self.chain.size else None

    @functools.cached_property
    def _settled(self) -> Settled | None:
        first = self.outcomes[self._first]
        stuck = self.time is not None and np.isinf(self.finite.holding[self.starts.states]).all()
        if (first == MISS).all() or (stuck and (first != HIT).all()):
            return Settled(0.0, "no path leads from the start to the target")
        if (first == HIT).all() and (self.time is None or stuck):
            return Settled(1.0, "every path from the start reaches the target")
        if (
            self.steps
            and (fewest := self.first_visits(self.outcomes == GOING)[self.outcomes == HIT].min()) > self.steps
        ):
            return Settled(0.0, f"the target is {fewest:.0f} steps from the start")
        return None

    def exact(self) -> float | None:
        if (settled := self.settled()) or not self.chain.size:
            return settled.value if settled else None
        chain = self.transient()
        if self.steps is not None:
            chances = chain.after(self.steps)
            return _trusted(chances and chances[0])
        return _trusted(chain.total(chain.hits) if self.time is None else chain.by(self.time))


@dataclass(frozen=True, eq=False)
class MeanTime(Passage):
    """The mean time until the chain is in `target`: in units of time if time is continuous, and otherwise in steps."""

    target: Any = None

    sets = ("target",)
    is_probability = False

    def _outcomes(self) -> NDArray[np.integer]:
        """MISS is only for states that lie beyond the target, since the mean is finite."""
        target, states = self.members("target"), self.finite.states
        for state in self.starts.states[target[self.starts.states]][:1]:
            raise InputError("start", f"holds the state {states.shown(state)} of the target; leave the target out")
        visited = np.isfinite(self.first_visits(~target))
        visited[self.starts.states] = True
        trapped = np.isinf(self.finite.steps_to(target, ~target))
        for state in np.flatnonzero(visited & trapped)[:1]:
            problem = f"cannot be reached from the state {states.shown(state)}, so the mean time is infinite"
            raise InputError("target", f"{problem}; Reach gives the chance of getting there")
        return np.select([target, visited], [HIT, GOING], MISS)

    def settled(self) -> Settled | None:
        if not self.chain.size:
            return None
        if self.members("target")[self.starts.states].all():
            return Settled(0.0, "the start is in the target")
        _ = self.outcomes  # raises if the mean is infinite
        return None

    def exact(self) -> float | None:
        if not self.chain.size or self.settled():
            return 0.0 if self.chain.size else None
        chain = self.transient()
        mean = chain.total(chain.holding)
        return mean if mean and mean < 1 / SMALLEST else None


@dataclass(frozen=True, eq=False)
class Survive(Passage):
    """P(states 1 to `steps` are all `inside`). The start itself need not be."""

    inside: Any = None
    steps: int = None  # type: ignore[assignment]

    sets = ("inside",)
    _without_matrix = "repeated_rejection or fixed_effort"

    def _check(self) -> None:
        self._set(steps=whole_number("steps", self.steps))

    def _outcomes(self) -> NDArray[np.integer]:
        return np.where(self.members("inside"), GOING, MISS)

    def settled(self) -> Settled | None:
        return self._settled if self.chain.size else None

    @functools.cached_property
    def _settled(self) -> Settled | None:
        inside, matrix = self.members("inside"), self.finite.matrix
        if not (self.first_visits(inside)[~inside] <= self.steps).any():
            return Settled(1.0, f"no path leaves the set within {self.steps} steps")
        lasting = inside  # states from which a path can stay for so many more steps
        for _ in range(min(self.steps - 1, MOST_WORK // (10 * matrix.nnz + 10**4))):
            lasting, before = inside & (matrix @ lasting > 0), lasting
            if (lasting == before).all():
                break
        return None if lasting[self._first].any() else Settled(0.0, f"no path stays inside for {self.steps} steps")

    def exact(self) -> float | None:
        if (settled := self.settled()) or not self.chain.size:
            return settled.value if settled else None
        chances = self.transient().after(self.steps)
        return _trusted(chances and chances[1])


def _trusted(chance: float | None) -> float | None:
    return min(chance, 1.0) if chance and chance >= SMALLEST else None
