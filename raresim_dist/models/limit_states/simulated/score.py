"""What estimators are given for a limit state whose score takes `rng`."""

import copy
import functools
import inspect
import itertools
import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from raresim_dist import meter
from raresim_dist.errors import InputError, NotApplicableError, suggest
from raresim_dist.models import ties
from raresim_dist.models.limit_states.failed_calls import CURE
from raresim_dist.models.limit_states.inputs import Inputs
from raresim_dist.models.limit_states.nataf import is_constant
from raresim_dist.models.limit_states.simulated.forcing import ForcingRecorder, Tail, matches
from raresim_dist.models.limit_states.simulated.recording import Recorder, Supply, TooManyDraws
from raresim_dist.models.modes import Modes
from raresim_dist.models.scored import Scored
from raresim_dist.models.static import block_sizes
from raresim_dist.streams import Array, Rng
from raresim_dist.usercode.compiling import Call
from raresim_dist.usercode.runaway import Watchdog, unrepeatable

NO_FIXED_INPUTS = "model.score takes rng, so it has no fixed set of inputs; try generalized_splitting or crude"
_KEY = "model.score"
UNUSED_INPUTS_SITE = 0
_INPUT_SITES = 16  # shared by the other inputs; a judgement, since the pilot searches the tails of each site
_MOST_DRAWS = 5_000_000  # of one run under splitting, whose record then takes 200 MB
_RUN_SECONDS, _DRAW_SECONDS = 3e-5, 2e-6  # nominal; measured on plain loops, and SimPy takes five times as long
# Judgements of what shows a simulator's size and its values cheaply.
_PROBES, _PROBED_DRAWS = 16, 100_000
_FEWEST_DRAWS = 64  # runs on the way to a rare event are often longer than the usual ones


@dataclass(slots=True)
class Run:
    """The normals that a run used, in their order, the site of each, and the values that it gave.

    Where draws were forced, `drawn` has the normals that the simulator got, and the run has a weight.
    """

    sites: list[int]
    normals: list[float]
    values: list[float]
    drawn: list[float] | None = None
    log_weight: float = 0.0
    _seeds: list[int] | None = None

    def has(self, tails: Sequence[Tail]) -> bool:
        """Whether it has a different draw in each."""
        return matches(tails, self.sites, self.drawn or self.normals) > 0

    @property
    def seeds(self) -> list[int]:
        """The places of the normals that seeded one of NumPy's own methods."""
        if self._seeds is None:
            self._seeds = [place for place, site in enumerate(self.sites) if site & 1]
        return self._seeds


def takes_rng(score: object, inputs: Inputs | None) -> bool:
    """Whether its argument `rng` is meant for a generator.

    It is not if an input has that name. Beside random inputs, one with a default keeps that, and a lone one gets the
    whole point, as a lone argument of any name does.
    """
    if not callable(score) or (isinstance(score, functools.partial) and "rng" in score.keywords):
        return False
    try:
        parameters = dict(inspect.signature(score).parameters)
    except ValueError:  # a built-in
        return False
    rng = parameters.pop("rng", None)
    if rng is None or inputs is None:
        return rng is not None
    if "rng" in inputs.variables:
        return False
    is_random = inputs.random_among(inputs.variables).any()
    if rng.default is not rng.empty:
        return not is_random and (rng.default is None or isinstance(rng.default, np.random.Generator))
    others = (one for one in parameters.values() if one.kind is not one.VAR_POSITIONAL)
    return not is_random or any(one.name in inputs.variables or one.default is one.empty for one in others)


class SimulatedScore(Scored):
    """Its points are `Run`s. Values that fail below have their signs changed, as inside a `LimitState`.

    A call that fails has the `failed_value`, or is an error if that is None.
    """

    space = "draws"

    def __init__(
        self,
        function: Callable[..., Any],
        inputs: Inputs | None,
        level: float,
        fails_below: bool,
        failed_value: float | None,
    ) -> None:
        self.call, self.level, self._failed_value = Call(function, "score"), level, failed_value
        if self.call.hint and self.call.hint.timeout:
            raise InputError("black_box.timeout", "is for functions of inputs; for one of rng, set runner.timeout")
        self._sign = -1.0 if fails_below else 1.0
        self._level = self._sign * level
        self._threshold = self._level - ties.allowance(level, ties.OPAQUE_ROUNDING * abs(level))
        self._taken = _taken(function, inputs.variables if inputs else {})
        self._inputs, self._constants = inputs, dict[str, Any]()
        if inputs and not inputs.random_among(self._taken).any():
            self._constants = self._named(inputs.from_normals(np.zeros((1, inputs.dimension)))[0])
            self._inputs = None
        self.tails: tuple[Tail, ...] = ()
        self._steering: Callable[[Array], Array] | None = None
        self._dog = Watchdog(_KEY, self.call)

    def check_offer(self) -> None:
        """It makes no call, since a study asks this before it runs anything."""

    def why_not_scored(self) -> str | None:
        return NO_FIXED_INPUTS

    @property
    def is_opaque(self) -> bool:
        return True

    @functools.cached_property
    def dimension(self) -> int:
        """Roughly how many numbers a run draws. It only sizes the work."""
        if self.call.hint or not self.names:
            return _FEWEST_DRAWS
        supply, counts = Supply(Rng()), list[int]()
        with Watchdog(_KEY, self.call), meter.metering(None):
            while len(counts) < _PROBES and sum(counts) < _PROBED_DRAWS:
                rng = Recorder(supply, [], [], _PROBED_DRAWS)
                try:
                    with suppress(Exception):  # it is for the run itself to report
                        self._called(rng, self._arguments(rng))
                    counts.append(len(rng.normals))
                except TooManyDraws:
                    counts.append(_PROBED_DRAWS)
        return max(sum(counts) // len(counts), _FEWEST_DRAWS)

    @property
    def seconds_per_score(self) -> float:
        return self.call.hint.seconds if self.call.hint else _RUN_SECONDS + _DRAW_SECONDS * self.dimension

    @functools.cached_property
    def names(self) -> tuple[str, ...]:
        """Of its values, from the first call on a stream of its own that does not fail."""
        rng = Rng()
        with Watchdog(_KEY, self.call) as dog:
            for arguments in self._drawn_arguments(rng, _PROBES):
                dog.beats += 1
                returned = self._called(rng.numpy, arguments)
                if isinstance(returned, Mapping):
                    return _checked_names(returned, self.call.title)
                values = self._numbers(returned)
                if not any(map(math.isnan, values)):
                    return tuple(f"mode_{place}" for place in range(len(values)))
        return ("mode_0",)

    def why_always_undefined(self) -> str | None:
        """For a model with a rule for failed calls: how the last of a few calls failed, if all do."""
        rng, strict, why = Rng(), copy.copy(self), None
        strict._failed_value = None
        with Watchdog(_KEY, self.call) as strict._dog:
            for arguments in self._drawn_arguments(rng, _PROBES):
                try:
                    strict._values(rng.numpy, arguments)
                    return None
                except Exception as error:
                    why = f"all of {_PROBES} trial calls failed ({type(error).__name__}: {error})"
        return why

    @property
    def failure_modes(self) -> Modes | None:
        return _Values(self) if len(self.names) > 1 else None

    @contextmanager
    def watched(self) -> Iterator[Self]:
        """A copy whose calls are cut, with an error, if they do not end."""
        _ = self.dimension, self.names  # found once, and not for each copy
        twin = copy.copy(self)
        with Watchdog(_KEY, self.call) as twin._dog:
            yield twin

    def steered(self, steering: Callable[[Array], Array]) -> Self:
        """A copy with the level 0, whose scores are this function of the `margins`."""
        twin = copy.copy(self)
        twin._steering, twin.level = steering, 0.0
        return twin

    def forced(self, tails: tuple[Tail, ...]) -> Self:
        """A copy whose runs have a draw forced into each of these."""
        twin = copy.copy(self)
        twin.tails = tails
        return twin

    def run(self, supply: Supply, sites: Sequence[int], normals: Sequence[float], most: int | None = None) -> Run:
        """It uses these `normals` at these `sites` as far as they go, and at most `most` in all."""
        given = supply, sites, normals, most or _MOST_DRAWS
        rng = ForcingRecorder(*given, self.tails) if self.tails else Recorder(*given)
        try:
            values = self._values(rng, self._arguments(rng))
        except TooManyDraws:
            found = f"{self.call.title} drew over {most or _MOST_DRAWS:,} numbers in one run, and was cut"
            raise InputError(_KEY, f"{found}; look for an endless loop, or shorten the run, or use crude") from None
        if isinstance(rng, ForcingRecorder):
            return Run(rng.sites, rng.normals, values, rng.drawn, rng.log_weight())
        return Run(rng.sites, rng.normals, values)

    def check_same(self, run: Run, again: Run) -> None:
        if again.values != run.values:
            first, second = (", ".join(repr(self._sign * value) for value in one.values) for one in (run, again))
            raise unrepeatable(_KEY, self.call, f"it returned {first:.80} and then {second:.80}")
        if again.sites != run.sites:
            counts = f"{len(run.sites):,} numbers, and then {len(again.sites):,}"
            difference = counts if len(run.sites) != len(again.sites) else "its numbers in another order"
            raise unrepeatable(_KEY, self.call, f"it drew {difference}")

    def scores(self, runs: NDArray[Any]) -> Array:
        if self._steering:
            return self._steering(self.margins(runs))
        greatest = np.array([max(run.values) for run in runs])
        return greatest if self._level == self.level else (greatest - self._level) + self.level

    def margins(self, runs: NDArray[Any]) -> Array:
        """A column for each value; at least 0 where it fails."""
        return np.array([run.values for run in runs]).reshape(len(runs), len(self.names)) - self._level

    def draw_margins(self, rng: Rng, n: int) -> Array:
        """Those of `n` independent runs, which draw from NumPy's own methods."""
        values = np.empty((n, len(self.names)))
        for row, arguments in enumerate(self._drawn_arguments(rng, n)):
            meter.calling(1)
            values[row] = self._values(rng.numpy, arguments)
        return values - self._level

    def draw_excesses(self, rng: Rng, n: int) -> Array:
        with self.watched() as watched:
            return watched.draw_margins(rng, n).max(axis=1)

    def _drawn_arguments(self, rng: Rng, n: int) -> Iterator[Mapping[str, Any]]:
        if self._inputs is None:
            return (self._fresh_constants() for _ in range(n))
        blocks = (self._inputs.sample(rng, size) for size in block_sizes(n, self._inputs.dimension))
        return (self._named(point) for block in blocks for point in block)

    def _arguments(self, rng: Recorder) -> Mapping[str, Any]:
        if self._inputs is None:
            return self._fresh_constants()
        normals = np.concatenate([rng.several(site, count) for site, count in self._input_sites])
        return self._named(self._inputs.from_normals(normals[None])[0])

    @functools.cached_property
    def _input_sites(self) -> list[tuple[int, int]]:
        """The sites of the inputs' normals, in order, each with the count of neighbours that share it."""
        assert self._inputs
        sites = 2 + 2 * (np.arange(self._inputs.dimension) * _INPUT_SITES // self._inputs.dimension)
        sites[np.flatnonzero(~self._inputs.random_among(self._taken)[: len(sites)])] = UNUSED_INPUTS_SITE
        return [(site, len(list(same))) for site, same in itertools.groupby(sites.tolist())]

    def _fresh_constants(self) -> Mapping[str, Any]:
        """The function may change a vector."""
        return {name: one.copy() if isinstance(one, np.ndarray) else one for name, one in self._constants.items()}

    def _named(self, point: Array) -> dict[str, Any]:
        """A whole value of a constant or of a discrete law is an `int`, so that it can count or index."""
        assert self._inputs
        named, arguments = self._inputs.named(point), dict[str, Any]()
        for name in self._taken:
            law, value = self._inputs.laws[name], named[name]
            if isinstance(law, tuple):
                value = np.array(value)
            elif value.is_integer() and (law.discrete or is_constant(law)):
                value = int(value)
            arguments[name] = value
        return arguments

    def _called(self, rng: np.random.Generator, arguments: Mapping[str, Any]) -> object:
        """NaN for an error that there is a rule for."""
        try:
            return self.call.function(rng=rng, **arguments)
        except (InputError, NotApplicableError):
            raise
        except Exception as error:
            if self._failed_value is None:
                error.add_note(CURE)
                raise
            return math.nan

    def _values(self, rng: np.random.Generator, arguments: Mapping[str, Any]) -> list[float]:
        self._dog.beats += 1
        returned = self._called(rng, arguments)
        if isinstance(returned, Mapping) and set(map(str, returned)) == set(self.names):
            by_name = {str(name): value for name, value in returned.items()}
            returned = [by_name[name] for name in self.names]
        values = self._numbers(returned)
        if any(map(math.isnan, values)):
            if self._failed_value is None:
                raise InputError(_KEY, f"{self.call.title} returned NaN; make it a number in every run, or {CURE}")
            return [self._failed_value] * len(self.names)
        if len(values) != len(self.names):
            found = f"{self.call.title} returned {len(self.names)} values at first, and then {len(values)}"
            raise InputError(_KEY, f"{found}; return as many every time")
        return [self._tied(self._sign * value) for value in values]

    def _numbers(self, returned: Any) -> list[float]:
        if isinstance(returned, float | int):
            return [float(returned)]
        with suppress(ValueError):
            values = np.asarray(returned)
            if values.size and values.dtype.kind in "biuf":
                return values.astype(float).ravel().tolist()
        cure = "it must return a number, or the same several numbers every time"
        if inspect.isgenerator(returned):
            cure += "; a function that yields its states is a Process"
        raise InputError(_KEY, f"{self.call.title} returned {returned!r:.80}; {cure}")

    def _tied(self, value: float) -> float:
        """A value that rounding has left just short is raised to the level."""
        if self._level == 0 and -1e-9 < value < 0:
            return 0.0 if ties.is_cancellation(np.array(value)) else value
        return self._level if self._threshold <= value < self._level else value


class _Values(Modes):
    def __init__(self, model: SimulatedScore) -> None:
        self._model, self.names, count = model, model.names, len(model.names)
        self.owners, self.texts = np.arange(count), ("",) * count
        self.possible, self.are_plain = np.ones(count, bool), False

    def margins(self, normals: Array, lenient: bool = False) -> Array:
        return self._model.margins(normals)

    def draw_margins(self, rng: Rng, n: int) -> Array:
        return self._model.draw_margins(rng, n)


def _checked_names(returned: Mapping[Any, Any], title: str) -> tuple[str, ...]:
    if not returned or {"values", "denominators"} & returned.keys():
        cure = "a dict needs an entry, and names other than values and denominators"
        raise InputError(_KEY, f"{title} returned {returned!r:.80}; {cure}")
    return tuple(map(str, returned))


def _taken(function: Callable[..., Any], variables: Mapping[str, int | None]) -> list[str]:
    """The inputs that the function has arguments for."""
    parameters = inspect.signature(function).parameters
    if bound := isinstance(function, functools.partial) and variables.keys() & function.keywords.keys():
        raise InputError(f"score.{min(bound)}", "is both an input and a fixed argument of the function; give it once")
    for name, one in parameters.items():
        is_given = name == "rng" or name in variables
        if is_given and one.kind is one.POSITIONAL_ONLY:
            raise InputError("score", f"the function must take {name} by name")
        if not is_given and one.default is one.empty and one.kind not in (one.VAR_KEYWORD, one.VAR_POSITIONAL):
            cure = suggest(name, variables) if variables else f"give it in inputs, as in {{{name}: 1}}"
            raise InputError("score", f"the function's parameter {name!r} is no input; {cure}")
    takes_all = any(one.kind is one.VAR_KEYWORD for one in parameters.values())
    return [name for name in variables if takes_all or name in parameters]
