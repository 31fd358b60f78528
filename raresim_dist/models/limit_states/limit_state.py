"""How often a score of random inputs reaches a level."""

import ast
import functools
import numbers
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from raresim_dist import meter
from raresim_dist.caveats import Caveat
from raresim_dist.errors import InputError, error_prefix, one_of, real
from raresim_dist.models import ties
from raresim_dist.models.base import Model, Settled
from raresim_dist.models.limit_states.bounds import is_condition, range_of
from raresim_dist.models.limit_states.failed_calls import CURE, RULES, has_nan, ruled, strictly
from raresim_dist.models.limit_states.inputs import InputSpecs
from raresim_dist.models.limit_states.of_inputs import OfInputs
from raresim_dist.models.limit_states.series import SeriesModes, series_parts
from raresim_dist.models.limit_states.simulated.score import NO_FIXED_INPUTS, SimulatedScore, takes_rng
from raresim_dist.models.limit_states.unions import has_choices
from raresim_dist.models.scored import IS_NAN, Scored, shares
from raresim_dist.models.static import block_sizes, blocks
from raresim_dist.streams import Array, Rng
from raresim_dist.usercode.expressions import Source
from raresim_dist.usercode.expressions.functions import Probe
from raresim_dist.usercode.expressions.language import parsed
from raresim_dist.usercode.fingerprint import reads_decimals
from raresim_dist.usercode.hints import COSTLY, hint_of

_PROBED = ((0.0,), (0.5, -0.4), (-0.5, 0.4))  # normals, repeated to any length; likely ones on either side


@dataclass(frozen=True)
class LimitState(OfInputs, Scored):
    """The probability that a score of random inputs is at least a level: P(score(X) ≥ level).

    This is the limit state of structural reliability. For the convention that failure is g ≤ 0, give g as the score,
    with the level 0 and fails="below". Each input is its quantile function at a standard normal, so every estimator of
    a `Scored` model applies; try `cross_entropy` first.

    A score that takes `rng`, a NumPy `Generator`, is a simulator, and may draw as many numbers as it likes. `crude`,
    `generalized_splitting` and `subset_simulation` serve it, and its `inputs` may be empty.

    When it fails
    -------------
    Estimators follow the score to the event, so a condition, which is only 0 or 1, gives them no lead. Inside a
    function, modes in unlike units can hide each other and have to be searched for; return them side by side. A
    score that is NaN at a sampled point is an error, unless `on_error` says what it counts as.

    Parameters
    ----------
    inputs : mapping of str to law
        A law for each name: a SciPy distribution, a mapping such as {"dist": "norm", "scale": 2}, or a constant. A
        mapping with a `size`, or a list of laws, is a vector.
    score : str, callable, or a list or mapping of them
        An expression of the inputs, or a function that takes them by name. Several, or a function that returns
        several values, are failure modes: the event is that any reaches the level, and `outputs` has the probability
        of each. An expression that is a union, such as `max(a, b)` or `a > 1 or b > 2`, is taken apart likewise.
    level : float
        The event is that the score is at least this. A condition needs the level 1.
    correlation : float, matrix or DataFrame, optional
        One number for every pair of inputs, a matrix in the order of `inputs`, or a DataFrame labelled with their
        names. By default it is that of a Gaussian copula, and so of the normals behind the inputs.
    correlation_kind : {"normal", "pearson", "spearman", "kendall"}, optional
        With the last three, `correlation` is that of the inputs themselves, and the copula's is found from it.
    copula_df : float, optional
        The degrees of freedom of Student's copula, in place of the Gaussian. The fewer, the more often inputs are
        extreme together, even with no correlation.
    fails : {"above", "below"}, optional
        With "below", the event is that the score, or any of several, is at most the level.
    on_error : {"failure", "safe"}, optional
        What a call counts as if it raises, gives NaN or times out. Without it, the estimators for costly models
        report bounds for both, and the others stop with the error.

    Examples
    --------
    >>> from raresim_dist import estimate
    >>> beam = LimitState({"load": {"dist": "norm"}, "strength": {"dist": "norm", "loc": 7}}, "load - strength", 0)
    >>> print(f"{estimate(beam, 'cross_entropy', samples=5000).estimate:.0e}")  # Φ(−7/√2) = 3.7e-7
    4e-07
    """

    inputs: InputSpecs
    score: Source | Sequence[Source] | Mapping[str, Source]
    level: float
    correlation: ArrayLike | None = None
    correlation_kind: str | None = field(default=None, kw_only=True)
    copula_df: float | None = field(default=None, kw_only=True)
    fails: str | None = field(default=None, kw_only=True)
    on_error: str | None = field(default=None, kw_only=True)

    # Inside, the event is always that a value reaches `_level`: one that fails below has its signs changed.
    _level: float = field(init=False, repr=False, compare=False)
    _failed_value: float | None = field(init=False, repr=False, compare=False)
    _sources: dict[str, Any] = field(init=False, repr=False, compare=False)
    _may_tie: bool = field(init=False, repr=False, compare=False)
    _threshold: float = field(init=False, repr=False, compare=False)
    _simulator: SimulatedScore | None = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        self._set(level=real("level", self.level))
        if self.fails is not None and one_of("fails", self.fails, ("above", "below")) == "above":
            self._set(fails=None)
        self._set(_failed_value=None if self.on_error is None else RULES[one_of("on_error", self.on_error, RULES)])
        self._set(_simulator=self._read_simulator())
        if self._simulator:
            return
        sources = self._bound(_listed(self.score))
        if self.fails:
            sources = {key: _negated(key, source) for key, source in sources.items()}
        self._set(_sources=sources, _level=-self.level if self.fails else self.level)
        self._compile(sources, self.level if self.level == 0 else None, negated=bool(self.fails))
        self._allow_for_ties()

    def _read_simulator(self) -> SimulatedScore | None:
        """Read the inputs, and then the score if it takes `rng`."""
        listed = _listed(self.score)
        is_empty = not self.inputs if isinstance(self.inputs, Mapping) else self.inputs is None
        if is_empty and any(takes_rng(source, None) for source in listed.values()):
            for key in ("correlation", "correlation_kind", "copula_df"):
                if getattr(self, key) is not None:
                    raise InputError(key, "is for inputs, and there are none; leave it out")
            self._set(inputs={})
            inputs = None
        else:
            self._read_inputs()
            inputs = self._inputs
        simulators = [source for source in listed.values() if takes_rng(source, inputs)]
        if not simulators:
            return None
        if len(listed) > 1:
            cure = "return the values of all modes from that one function, as a tuple or a dict"
            raise InputError("score", f"lists several modes, and one takes rng; {cure}")
        return SimulatedScore(simulators[0], inputs, self.level, bool(self.fails), self._failed_value)

    def asked(self) -> Model:
        return self._simulator or self

    def why_not_scored(self) -> str | None:
        return NO_FIXED_INPUTS if self._simulator else None

    def findings(self) -> dict[str, Any]:
        return {} if self._simulator else super().findings()

    def identity(self) -> Any:
        if self._simulator:
            return [*self._identity(self._simulator.call.key), "of rng"]
        names = [self._keys] if isinstance(self.score, Mapping) else []
        return [*super().identity(), *names, *["ties"] * self._may_tie]

    def settled(self) -> Settled | None:
        return None if self._simulator else self._settled

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "failure_modes"}

    def warnings(self) -> list[str]:
        if self._simulator:
            return self._simulator.call.warnings()
        if self.is_opaque or self.settled():
            return super().warnings()
        coarse = self._inputs.rounding_warnings(
            lambda points: self._program.tabulate(points).max(axis=1) >= self._threshold
        )
        return [*super().warnings(), *coarse]

    def doubts(self, estimate: float) -> list[str]:
        formulas = [self._simulator.call.function] if self._simulator else self._formulas.values()
        conditions = (callable(source) or is_condition(str(source)) for source in formulas)
        is_extreme = (self.on_error, estimate) in (("safe", 0), ("failure", 1))
        if is_extreme and self._simulator and (why := self._simulator.why_always_undefined()):
            return [Caveat("failed_calls", why, "the estimate may show only on_error", "mend the score")]
        if is_extreme and not self._simulator and not self.is_costly and self._is_undefined(self._median)[0]:
            cause = f"the call fails even at the medians of the inputs ({self._why_undefined(self._median[0])})"
            return [Caveat("failed_calls", cause, "the estimate may show only on_error", "mend the score")]
        if self.level <= 0 and estimate == 1 and any(conditions) and not self.fails:
            cause = f"the score is never below the level {self.level:g}"
            cure = "a condition is 1 where it holds and 0 elsewhere, so it needs the level 1"
            return [Caveat("condition_level", cause, cure=cure)]
        return super().doubts(estimate) if self.inputs else []

    @property
    def may_hide_regions(self) -> bool:
        sources = list(self._formulas.values())
        return len(sources) > 1 or self.is_opaque or self.on_error == "failure" or has_choices(str(sources[0]))

    @property
    def seconds_per_search(self) -> float:
        return self.seconds_per_score - sum(probe.saving for probe in self._probes)

    @functools.cached_property
    def failure_modes(self) -> SeriesModes | None:
        if not self.may_hide_regions:
            return None
        try:
            parts = series_parts(self._formulas, self._probes, self._level, self._inputs)
            modes = SeriesModes(parts, self, negated=bool(self.fails))
        except (InputError, RecursionError):  # its parts are too long or too many, so it is searched as a whole
            return None
        return modes if len(self._formulas) > 1 or modes.possible.sum() > 1 else None

    @functools.cached_property
    def _probes(self) -> list[Probe]:
        """A black box that fails at the medians is tried beside them. If it fails there too, it is one mode."""
        probes = []
        for function in self._program.functions:
            tried = (function.probe(self._point(np.resize(normals, self.dimension))) for normals in _PROBED)
            probes.append(next((probe for probe in tried if probe.count), Probe(1, (), 0.0)))
        return probes

    @property
    def _median(self) -> Array:
        return self._inputs.from_normals(np.zeros((1, self.dimension)))

    @property
    def is_opaque(self) -> bool:
        return bool(self._simulator) or any(map(callable, self._formulas.values()))

    def _allow_for_ties(self) -> None:
        found = [self._allowance(source) for source in self._sources.values()]
        may_tie, allowance = map(max, zip(*found, strict=True))
        self._set(_may_tie=may_tie, _threshold=self._level - allowance)

    def _allowance(self, source: Source) -> tuple[bool, float]:
        """What a function does inside cannot be seen, so it gets a smaller allowance, whatever its inputs are."""
        if not callable(source):
            allowance = ties.Rewriting(str(source), self._atoms(), self.level).allowance(self.level)
            return allowance > 0, allowance
        has_decimals = ties.atoms_of_numbers(self.level) == ties.Atoms.DECIMAL or reads_decimals(source)
        atoms = max(self._atoms().values())
        may_tie = atoms == ties.Atoms.ROUNDED or (atoms > ties.Atoms.NONE and has_decimals)
        return may_tie, ties.allowance(self.level, ties.OPAQUE_ROUNDING * abs(self.level))

    def _score(self, values: Array) -> Array:
        """One that fails below is reflected in the level, since estimators look above it."""
        greatest = values[:, 0] if values.shape[1] == 1 else values.max(axis=1)
        return greatest if self._level == self.level else (greatest - self._level) + self.level

    def _values(self, points: Array) -> Array:
        """An infinite score will do, since it can be compared with the level."""
        meter.calling(len(points))
        if self.on_error:
            return ruled(self._tied(self._program(points, forgiving=True)), self._failed_value)
        values = self._tied(strictly(self._program, points))
        if has_nan(values):
            raise self._refusal(points, values, np.isnan(values), CURE)
        return values

    def _tied(self, values: Array) -> Array:
        """A score that rounding has left just short is raised to the level."""
        if self._threshold < self._level:
            values[(values >= self._threshold) & (values < self._level)] = self._level
        elif self._may_tie and self.level == 0:
            values[ties.is_cancellation(values)] = 0.0
        return values

    def scores(self, normals: Array) -> Array:
        return self._score(self._at(self._inputs.from_normals, normals))

    def draw_scores(self, rng: Rng, n: int) -> Array:
        return self._score(self.draw(rng, n))

    def unchecked(self, normals: Array) -> Array:
        meter.calling(len(normals))
        values = self._program.or_nan(self._inputs.from_normals(normals), forgiving=True)
        return self._score(ruled(self._tied(values), self._failed_value))

    @property
    def is_costly(self) -> bool:
        hints = (hint_of(source) for source in self._formulas.values() if callable(source))
        return any(hint and hint.seconds >= COSTLY for hint in hints)

    @property
    def rules_on_failed_calls(self) -> bool:
        return self.on_error is not None

    def responses(self, normals: Array) -> Array:
        found = [self._responses(self._inputs.from_normals(normals[at])) for at in blocks(*normals.shape)]
        parts = len(self.failure_modes.owners) if self.failure_modes else 1
        return ruled(np.concatenate([np.empty((0, parts)), *found]), self._failed_value)

    def draw_responses(self, rng: Rng, n: int) -> tuple[Array, list[dict[str, Any]]]:
        points = np.concatenate([self._inputs.sample(rng, size) for size in block_sizes(n, self.dimension)])
        responses = self._responses(points)
        failed = points[np.isnan(responses[:, 0])]
        calls = [{"inputs": self._inputs.named(point), "error": self._why_undefined(point)} for point in failed]
        return ruled(responses, self._failed_value), calls

    @property
    def has_gradients(self) -> bool:
        return self._program.has_gradients

    def gradients(self, normals: Array) -> tuple[Array, Array] | None:
        if not self.has_gradients:
            return None
        meter.calling(len(normals))
        points, modes = self._inputs.from_normals(normals), self.failure_modes
        values, slopes = (modes.program if modes else self._program).with_gradients(points)
        if not modes:
            slopes = np.take_along_axis(slopes, values.argmax(axis=1)[:, None, None], axis=1)
        responses = self._margins(points, values)
        slopes = self._inputs.pulled_back(normals, slopes)
        slopes[np.isnan(responses[:, 0])] = np.nan
        return ruled(responses, self._failed_value), slopes

    @property
    def varying(self) -> NDArray[np.bool_]:
        return self._inputs.copula.reaching(self._used)

    def described(self, normals: Array) -> dict[str, Any]:
        return self._inputs.named(self._point(normals))

    def importance_factors(self, direction: Array) -> dict[str, float]:
        """Under correlation, the squares of the vector γ of Der Kiureghian, "First- and second-order reliability
        methods": an input counts by what it does to the score, and not by what it is correlated with.
        """
        sizes = np.where(self._used, self._inputs.copula.unmixed(np.asarray(direction, float)), 0.0) ** 2
        return shares({name: float(np.sum(size)) for name, size in self._inputs.named(sizes).items()})

    def why_undefined(self, normals: Array) -> str:
        return self._why_undefined(self._point(normals))

    def _point(self, normals: Array) -> Array:
        return self._inputs.from_normals(np.asarray(normals, float).reshape(1, self.dimension))[0]

    def _responses(self, points: Array) -> Array:
        """Before the rule for failed calls."""
        meter.calling(len(points))
        program = self.failure_modes.program if self.failure_modes else self._program
        return self._margins(points, program(points, forgiving=True))

    def _margins(self, points: Array, values: Array) -> Array:
        if self.failure_modes:
            return self.failure_modes.responses(points, values)
        return self._tied(values).max(axis=1, keepdims=True) - self._level

    def _is_undefined(self, points: Array) -> NDArray[np.bool_]:
        return np.asarray(np.isnan(self._program.or_nan(points, forgiving=True)).any(axis=1))

    def _why_undefined(self, point: Array) -> str:
        return (self.failure_modes.program if self.failure_modes else self._program).why_undefined(point) or IS_NAN

    @property
    def _used(self) -> NDArray[np.bool_]:
        """For each value of a point, whether it is random and the score takes it."""
        trees = (parsed(source) for source in self._formulas.values() if isinstance(source, str))
        names = {node.id for tree in trees for node in ast.walk(tree) if isinstance(node, ast.Name)}
        used = self._inputs.random_among(names)
        for function in self._program.functions:
            used |= function.takes & self._inputs.random_among(self._inputs.variables)
        return used

    @functools.cached_property
    def _settled(self) -> Settled | None:
        if self.is_opaque:
            return None
        sources = [str(source) for source in self._sources.values()]
        score = sources[0] if len(sources) == 1 else f"max({', '.join(sources)})"
        found = range_of(score, self._inputs.ranges())
        if found is None:
            return None
        safe, failing = ("above", "below") if self.fails else ("below", "above")
        safest, worst = (0.0 - found.low, 0.0 - found.high) if self.fails else (found.low, found.high)
        if found.low >= self._threshold:
            return Settled(1.0, f"the score is never {safe} {safest:g}")
        if found.is_open and found.high <= self._level:
            return Settled(0.0, f"the score is {safe} {worst:g} with probability 1")
        rounding = max(1e-12 * abs(self.level), self._level - self._threshold)
        if self.level == 0 and self._formulas != self._sources:
            rounding = 1e-9 * abs(found.low)  # the greatest score may be a tie
        return Settled(0.0, f"the score is never {failing} {worst:g}") if found.high < self._level - rounding else None


def _negated(key: str, source: Any) -> Any:
    """An expression or a number with its sign changed. That of a function is changed when it is called."""
    if not isinstance(source, str):
        return -source if isinstance(source, numbers.Real) else source
    with error_prefix(key):
        if is_condition(source):
            cure = "give the margin g itself with fails: below, or the condition with the level 1 and no fails"
            raise InputError("", f"{source!r} is a condition, so it is below the level where it does not hold; {cure}")
        return ast.unparse(ast.UnaryOp(ast.USub(), parsed(source)))


def _listed(score: Any) -> dict[str, Any]:
    """The formulas of a score, by what an error should call each."""
    if not isinstance(score, Mapping | list | tuple):
        return {"score": score}
    if not score:
        raise InputError("score", "is empty; give an expression or a function for each mode")
    named = score if isinstance(score, Mapping) else dict(enumerate(score))
    for name in {"values", "denominators"} & named.keys():
        raise InputError(f"score.{name}", "is a reserved name; give the mode another")
    return {f"score.{name}": source for name, source in named.items()}
