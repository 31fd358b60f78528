"""A user's own simulator as a system: a Python generator that yields its state."""

import copy
import functools
import inspect
import itertools
import keyword
import math
import numbers
import operator
import struct
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NoReturn

import numpy as np

from raresim_dist import meter
from raresim_dist.errors import InputError, NotApplicableError, suggest
from raresim_dist.models.base import Model
from raresim_dist.models.chains.chain import Chain
from raresim_dist.models.chains.passage import MeanTime, Reach, Survive
from raresim_dist.models.chains.path_mean import PathMean
from raresim_dist.models.chains.states import shown
from raresim_dist.streams import Rng
from raresim_dist.usercode.compiling import Call
from raresim_dist.usercode.expressions import Program
from raresim_dist.usercode.runaway import Watchdog, unrepeatable

Yielded = tuple[bytes, float]
"""A state, as the doubles of its variables, and its time."""

_SECONDS_PER_STEP = 1e-6  # nominal, for a few lines of Python and a draw
_STEPS_PER_CHECK = 256  # of the budget; a judgement, since a check costs about a step

# Judgements, for the runs that are made whenever a model is built.
_TRIED_PATHS = 100
_TRIED_STEPS = 200
_TRIED_SECONDS = 0.1  # nominal


@dataclass(frozen=True, eq=False)
class Process(Chain):
    """A simulator as it is written: a Python generator of `rng` that yields its state as a dict.

    The numbers in the first dict are the variables. With a key `t`, a state holds from then until the next. Without
    it, time counts the yields, from 1. The path ends when the generator does, and questions about it need no `start`.
    Every state is tested, except that one at t = 0 is not tested for `avoid`. The generator may keep anything else to
    itself, such as a SimPy environment. Splitting copies a path by running it again on the same random numbers.

    When it fails
    -------------
    A simulator that does not repeat itself on the same numbers is refused, and one that stops yielding is cut.
    Splitting gains only from numbers that are drawn along the way, and from timers that are still running.

    Parameters
    ----------
    function : callable
        It takes `rng`, a NumPy `Generator`, and the parameters by name.
    parameters : mapping, optional
        They can be swept, and the question's expressions may use those that are numbers.

    Examples
    --------
    >>> from raresim_dist import estimate
    >>> def walk(rng, up):
    ...     x = 1
    ...     while x > 0:
    ...         x += 1 if rng.random() < up else -1
    ...         yield {"x": x}
    >>> ruin = Reach(Process(walk, {"up": 0.25}), target="x >= 3")
    >>> round(1 / estimate(ruin, "crude", relative_error=0.01).estimate)
    13
    """

    function: Callable[..., Iterable[Mapping[str, Any]]]
    parameters: Mapping[str, Any] | None = None

    can_branch: ClassVar[bool] = False
    is_simulator: ClassVar[bool] = True
    open_mappings: ClassVar[tuple[str, ...]] = ("parameters",)

    def __post_init__(self) -> None:
        parameters = _checked(self.function, self.parameters)
        self._set(parameters=parameters or None, _call=Call(functools.partial(self.function, **parameters), "process"))
        with self.watchdog("function") as watchdog:
            self._set(_names=self._first_names(watchdog))
            self._check_repeats(watchdog)

    def identity(self) -> Any:
        return ["Process", self.call.key]

    @property
    def call(self) -> Call:
        return vars(self)["_call"]

    @property
    def names(self) -> tuple[str, ...]:
        return vars(self)["_names"]

    @property
    def continuous(self) -> bool:
        return "t" in self.names

    @property
    def seconds_per_step(self) -> float:
        """A nominal cost. That of a black box is taken to be for one yield."""
        return self.call.hint.seconds if self.call.hint else _SECONDS_PER_STEP

    def watchdog(self, key: str = "model.chain.function") -> Watchdog:
        return Watchdog(key, self.call, "yielding")

    def states(self, rng: np.random.Generator, watchdog: Watchdog) -> Iterator[Yielded]:
        """One path. The watchdog must be entered while it is advanced."""
        names, is_timed, before = self.names, self.continuous, 0.0
        pack = struct.Struct(f"{len(names)}d").pack
        pick: Callable[[Any], Any] = operator.itemgetter(*names) if names[1:] else lambda state: (state[names[0]],)
        watchdog.beats += 1
        for count, state in enumerate(self.call.function(rng), 1):
            watchdog.beats += 1
            try:
                point = pack(*pick(state))
            except (LookupError, TypeError, struct.error):
                cure = f"every state must be a dict with a number for each of {', '.join(names)}, as the first was"
                raise self._fault(watchdog, f"yielded {state!r:.120}; {cure}") from None
            time = float(state["t"]) if is_timed else count
            if not before <= time < math.inf:
                cure = "time starts at 0, never falls and stays finite"
                raise self._fault(watchdog, f"yielded t = {time:g} after t = {before:g}; {cure}")
            if not count % _STEPS_PER_CHECK:
                meter.check()
            before = time
            yield point, time

    def shown(self, point: bytes) -> str:
        return shown(self.names, np.frombuffer(point))

    def difference(self, first: Sequence[bytes], second: Sequence[bytes]) -> str:
        """In words, between two runs that should have been the same."""
        for count, pair in enumerate(itertools.zip_longest(first, second), 1):
            if pair[0] != pair[1]:
                one, other = ("missing" if point is None else self.shown(point) for point in pair)
                return f"yield {count} was {one}, and then {other}"
        return "it drew other numbers from rng the second time"

    def restated(self, question: Model) -> Model:
        if isinstance(question, MeanTime):
            return SimulatedMeanTime(question, self)
        return SimulatedPaths(question, self) if isinstance(question, Reach | Survive | PathMean) else question

    def compiled_step(self) -> NoReturn:
        cure = "ask Reach, Survive, MeanTime, PathMean or LongRun"
        raise NotApplicableError(f"model.chain: a Process can only be run from its beginning; {cure}")

    def point(self, start: Any) -> NoReturn:
        raise InputError("start", "a Process begins where its generator does; leave the start out")

    def check_offers(self) -> None:
        """The generator is all that it needs."""

    def why_no_matrix(self) -> str:
        return "a Process has no matrix"

    def step_warnings(self) -> list[str]:
        return self.call.warnings()

    def _fault(self, watchdog: Watchdog, problem: str) -> InputError:
        return InputError(watchdog.key, f"{self.call.title} {problem}")

    def _first_names(self, watchdog: Watchdog) -> tuple[str, ...]:
        rng, cure = Rng().numpy, 'it must yield its state as a dict of numbers, as in yield {"t": now, "n": n}'
        for _ in range(_TRIED_PATHS):
            path = self.call.function(rng)
            watchdog.beats += 1
            if not isinstance(path, Iterable) or isinstance(path, Mapping):
                raise self._fault(watchdog, f"returned {path!r:.80}; {cure}")
            for state in path:
                if not isinstance(state, Mapping) or not (names := _variables(state)):
                    raise self._fault(watchdog, f"yielded {state!r:.80}; {cure}")
                if "t" in state and "t" not in names:
                    raise self._fault(watchdog, f"yielded t = {state['t']!r:.80}; the time must be a number")
                return names
        raise self._fault(watchdog, f"yielded nothing in {_TRIED_PATHS} runs; {cure}")

    def _check_repeats(self, watchdog: Watchdog) -> None:
        rng, left = Rng(), max(min(_TRIED_STEPS, int(_TRIED_SECONDS / self.seconds_per_step)), 1)
        while left > 0:
            twin = copy.copy(rng)
            first, second = (
                [point for point, _ in itertools.islice(self.states(one.numpy, watchdog), left)] for one in (rng, twin)
            )
            if first != second or rng.place != twin.place:
                raise unrepeatable(watchdog.key, self.call, self.difference(first, second))
            left -= len(first) + 1


@dataclass(frozen=True, eq=False)
class SimulatedPaths(Model):
    """A question about the paths of a `Process`, as estimators get it. Only those with a form for it apply."""

    question: Reach | Survive | MeanTime | PathMean
    process: Process

    @property
    def is_probability(self) -> bool:  # type: ignore[override]
        return self.question.is_probability

    @functools.cached_property
    def gains_program(self) -> Program:
        """Of a `PathMean`."""
        return self.question.program("until", "running", "final", "control")


class SimulatedMeanTime(SimulatedPaths):
    """It is split in a way of its own."""


def _variables(state: Mapping[Any, Any]) -> tuple[str, ...]:
    """The keys that an expression can use, and whose values are numbers."""
    usable = (key for key in state if isinstance(key, str) and key.isidentifier() and not keyword.iskeyword(key))
    return tuple(key for key in usable if isinstance(state[key], numbers.Real | np.bool_))


def _checked(function: Any, parameters: Any) -> dict[str, Any]:
    """The parameters in the order of their names."""
    if not callable(function):
        raise InputError("function", f"must be a Python generator function, in YAML as FILE.py:NAME, not {function!r}")
    if not isinstance(parameters, Mapping | None):
        raise InputError("parameters", f"must map names to values, as in {{rate: 0.5}}, not {parameters!r:.80}")
    given, signature = {str(name): value for name, value in (parameters or {}).items()}, inspect.signature(function)
    try:
        signature.bind("rng", **given)
    except TypeError as error:
        known = list(signature.parameters)[1:]
        if unknown := [name for name in given if name not in known]:
            problem = f"the function has no such parameter; {suggest(unknown[0], known)}"
            raise InputError(f"parameters.{unknown[0]}", problem) from None
        raise InputError("function", f"must take rng and then the parameters, but: {error}") from None
    return dict(sorted(given.items()))
