"""The two questions about a score of random inputs: how often it reaches a level, and what it is on average."""

import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from raresim_dist import meter
from raresim_dist.caveats import Caveat
from raresim_dist.errors import InputError, real
from raresim_dist.models import ties
from raresim_dist.models.base import Model, Settled
from raresim_dist.models.integrand import Integrand
from raresim_dist.models.limit_states.bounds import is_condition, range_of
from raresim_dist.models.limit_states.inputs import Inputs, InputSpecs
from raresim_dist.models.limit_states.series import SeriesModes, series_parts
from raresim_dist.models.limit_states.unions import has_choices
from raresim_dist.models.modes import Modes
from raresim_dist.models.scored import Scored
from raresim_dist.models.static import BLOCK_NUMBERS, block_sizes, blocks
from raresim_dist.streams import Array, Rng
from raresim_dist.usercode.expressions import Program, Source
from raresim_dist.usercode.expressions.functions import Probe
from raresim_dist.usercode.fingerprint import reads_decimals


class _OfInputs(Model):
    """Formulas of named inputs, evaluated a block at a time."""

    inputs: InputSpecs
    correlation: ArrayLike | None
    _inputs: Inputs
    _program: Program
    _formulas: dict[str, Any]
    _keys: tuple[str, ...]

    @property
    def dimension(self) -> int:
        return self._inputs.dimension

    @property
    def seconds_per_score(self) -> float:
        """The nominal cost of drawing one point and scoring it."""
        return self._inputs.seconds_per_point + self._program.seconds_per_point

    def identity(self) -> Any:
        """As for any dataclass, but with the formulas in their compiled form, which knows a function's source."""
        numbers = {name: getattr(self, name, None) for name in ("level", "correlation", "control_mean")}
        given = {name: value for name, value in numbers.items() if value is not None}
        return [type(self).__name__, {"inputs": self.inputs, "score": self._program, **given}]

    def warnings(self) -> list[str]:
        return self._program.warnings()

    def doubts(self, estimate: float) -> list[str]:
        return self._inputs.warnings(estimate if self.is_probability else None)

    def findings(self) -> dict[str, Any]:
        return self._program.findings()

    def _compile(self, level: float | None = None, **formulas: Any) -> None:
        inputs = Inputs(self.inputs, self.correlation)
        self._set(inputs=inputs.laws, correlation=inputs.copula.correlation, _inputs=inputs)
        program = Program(formulas, inputs.variables, in_series=self.is_probability)
        tied = {key: ties.with_ties(source, self._atoms(), level) for key, source in formulas.items()}
        if tied != formulas:
            program = Program(tied, inputs.variables, in_series=self.is_probability)
        self._set(_program=program, _formulas=tied, _keys=tuple(formulas))

    def _atoms(self) -> dict[str, ties.Atoms]:
        return {name: ties.atoms_of_laws(laws) for name, laws in self._inputs.laws.items()}

    def _tied(self, values: Array) -> Array:
        return values

    def _values(self, points: Array) -> Array:
        """A column for each formula. An infinite score can be compared with a level, but has no mean."""
        meter.calling(len(points))
        values = self._tied(self._program(points))
        broken = np.isnan(values) if self.is_probability else ~np.isfinite(values)
        if np.count_nonzero(broken):
            row, column = np.argwhere(broken)[0]
            found = "NaN" if np.isnan(values[row, column]) else values[row, column]
            cure = "make it a number for every value that the inputs can take, for example with where or clip"
            raise InputError(f"model.{self._keys[column]}", f"is {found} at {self._inputs.shown(points[row])}; {cure}")
        return values

    def _at(self, to_points: Callable[[Array], Array], rows: Array) -> Array:
        if 0 < rows.size <= BLOCK_NUMBERS:
            return self._values(to_points(rows))
        values = np.empty((len(rows), len(self._keys)))
        for block in blocks(len(rows), self.dimension):
            values[block] = self._values(to_points(rows[block]))
        return values

    def unchecked(self, normals: Array) -> Array:
        """The score at a block of independent standard normals, NaN and all."""
        meter.calling(len(normals))
        return self._score(self._tied(self._program.or_nan(self._inputs.from_normals(normals), forgiving=True)))

    def _score(self, values: Array) -> Array:
        return values[:, 0]

    def draw(self, rng: Rng, n: int) -> Array:
        """The formulas at `n` independent points: a row for each point, with the score first."""
        sizes = block_sizes(n, self.dimension)
        return np.concatenate([self._values(self._inputs.sample(rng, size)) for size in sizes])


@dataclass(frozen=True)
class LimitState(_OfInputs, Scored):
    """The probability that a score of random inputs is at least a level: P(score(X) ≥ level).

    This is the limit state of structural reliability. For the convention that failure is g ≤ 0, write the score -(g)
    and the level 0. Each input is its quantile function at a standard normal, so every estimator of a `Scored` model
    applies; try `cross_entropy` first.

    When it fails
    -------------
    Estimators follow the score to the event, so a condition, which is only 0 or 1, gives them no lead. Inside a
    function, modes in unlike units can hide each other and have to be searched for; return them side by side. A
    score that is NaN at a sampled point is an error.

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
        That of a Gaussian copula, and so of the normals behind the inputs: one number for every pair, a matrix in the
        order of `inputs`, or a DataFrame labelled with their names.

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

    _may_tie: bool = field(init=False, repr=False, compare=False)
    _threshold: float = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        self._set(level=real("level", self.level))
        self._compile(self.level if self.level == 0 else None, **_listed(self.score))
        self._allow_for_ties()

    def identity(self) -> Any:
        names = [self._keys] if isinstance(self.score, Mapping) else []
        return [*super().identity(), *names, *["ties"] * self._may_tie]

    def settled(self) -> Settled | None:
        return self._settled

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "failure_modes"}

    def warnings(self) -> list[str]:
        if self.is_opaque or self.settled():
            return super().warnings()
        coarse = self._inputs.rounding_warnings(
            lambda points: self._score(self._program.tabulate(points)) >= self._threshold
        )
        return [*super().warnings(), *coarse]

    def doubts(self, estimate: float) -> list[str]:
        conditions = (callable(source) or is_condition(str(source)) for source in self._formulas.values())
        if self.level <= 0 and estimate == 1 and any(conditions):
            cause = f"the score is never below the level {self.level:g}"
            cure = "a condition is 1 where it holds and 0 elsewhere, so it needs the level 1"
            return [Caveat("condition_level", cause, cure=cure)]
        return super().doubts(estimate)

    @property
    def may_hide_regions(self) -> bool:
        sources = list(self._formulas.values())
        return len(sources) > 1 or self.is_opaque or has_choices(str(sources[0]))

    @property
    def seconds_per_search(self) -> float:
        return self.seconds_per_score - sum(probe.saving for probe in self._probes)

    @functools.cached_property
    def failure_modes(self) -> Modes | None:
        if not self.may_hide_regions:
            return None
        try:
            parts = series_parts(self._formulas, self._probes, self.level, self._inputs)
            modes = SeriesModes(parts, self._inputs, self.level, self._tied, self._values)
        except (InputError, RecursionError):  # its parts are too long or too many, so it is searched as a whole
            return None
        return modes if len(self._formulas) > 1 or modes.possible.sum() > 1 else None

    @functools.cached_property
    def _probes(self) -> list[Probe]:
        return self._program.probe(self._inputs.from_normals(np.zeros((1, self.dimension)))[0])

    @property
    def is_opaque(self) -> bool:
        return any(map(callable, self._formulas.values()))

    def _allow_for_ties(self) -> None:
        found = [self._allowance(source) for source in _listed(self.score).values()]
        may_tie, allowance = map(max, zip(*found, strict=True))
        self._set(_may_tie=may_tie, _threshold=self.level - allowance)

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
        return values[:, 0] if values.shape[1] == 1 else values.max(axis=1)

    def _tied(self, values: Array) -> Array:
        """A score that rounding has left just short is raised to the level."""
        if self._threshold < self.level:
            values[(values >= self._threshold) & (values < self.level)] = self.level
        elif self._may_tie and self.level == 0:
            values[ties.is_cancellation(values)] = 0.0
        return values

    def scores(self, normals: Array) -> Array:
        return self._score(self._at(self._inputs.from_normals, normals))

    def draw_scores(self, rng: Rng, n: int) -> Array:
        return self._score(self.draw(rng, n))

    @functools.cached_property
    def _settled(self) -> Settled | None:
        if self.is_opaque:
            return None
        sources = [str(source) for source in _listed(self.score).values()]
        score = sources[0] if len(sources) == 1 else f"max({', '.join(sources)})"
        found = range_of(score, self._inputs.ranges())
        if found is None:
            return None
        if found.low >= self._threshold:
            return Settled(1.0, f"the score is never below {found.low:g}")
        if found.is_open and found.high <= self.level:
            return Settled(0.0, f"the score is below {found.high:g} with probability 1")
        rounding = max(1e-12 * abs(self.level), self.level - self._threshold)
        if self.level == 0 and self._formulas != _listed(self.score):
            rounding = 1e-9 * abs(found.low)  # the greatest score may be a tie
        return Settled(0.0, f"the score is never above {found.high:g}") if found.high < self.level - rounding else None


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


@dataclass(frozen=True)
class Expectation(_OfInputs, Integrand):
    """The mean of a score of random inputs: E score(X).

    It is an `Integrand`, so it gets the classical methods of variance reduction. Try `sobol` first, and
    `cross_entropy` if the score is almost always 0, as an expected excess over a high level is.

    When it fails
    -------------
    An interval needs a finite variance, which a score with heavy tails may lack. A score that is NaN or infinite at a
    sampled point is an error.

    Parameters
    ----------
    inputs : mapping of str to law
        A law for each name: a SciPy distribution, a mapping such as {"dist": "norm", "scale": 2}, or a constant. A
        mapping with a `size`, or a list of laws, is a vector.
    score : str or callable
        An expression of the inputs, or a function that takes them by name.
    correlation : float, matrix or DataFrame, optional
        That of a Gaussian copula, and so of the normals behind the inputs: one number for every pair, a matrix in the
        order of `inputs`, or a DataFrame labelled with their names.
    control : str or callable, optional
        A second formula whose mean is known, for `control_variate`.
    control_mean : float, optional
        That mean. Give both or neither.

    Examples
    --------
    >>> from raresim_dist import estimate
    >>> round(estimate(Expectation({"u": {"dist": "uniform"}}, "u**2"), "sobol", samples=4).estimate, 3)
    0.333
    """

    inputs: InputSpecs
    score: Source
    correlation: ArrayLike | None = None
    control: Source | None = None
    control_mean: float | None = None

    def __post_init__(self) -> None:
        if self.control is None:
            if self.control_mean is not None:
                raise InputError("control", "is missing; give the formula whose mean is control_mean")
            self._compile(score=self.score)
            return
        if self.control_mean is None:
            raise InputError("control_mean", "is missing; a control is of use only if its mean is known")
        self._set(control_mean=real("control_mean", self.control_mean))
        self._compile(score=self.score, control=self.control)

    def at_normals(self, normals: Array) -> Array:
        """For each row of independent standard normals, a row with the score and then the control, if any."""
        return self._at(self._inputs.from_normals, normals)

    def at_uniforms(self, uniforms: Array) -> Array:
        """The same for independent uniforms. Without a copula, each input increases with its own uniform."""
        return self._at(self._inputs.from_uniforms, uniforms)
