"""The two questions about a score of random inputs: how often it reaches a level, and what it is on average."""

import functools
from collections.abc import Callable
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
from raresim_dist.models.scored import Scored
from raresim_dist.models.static import BLOCK_NUMBERS, block_sizes, blocks
from raresim_dist.streams import Array, Rng
from raresim_dist.usercode.expressions import Program, Source
from raresim_dist.usercode.fingerprint import reads_decimals


class _OfInputs(Model):
    """Formulas of named inputs, evaluated a block at a time."""

    inputs: InputSpecs
    correlation: ArrayLike | None
    _inputs: Inputs
    _program: Program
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
        program = Program(formulas, inputs.variables)
        tied = {key: ties.with_ties(source, self._atoms(), level) for key, source in formulas.items()}
        self._set(_program=program if tied == formulas else Program(tied, inputs.variables), _keys=tuple(formulas))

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
        return self._tied(self._program.or_nan(self._inputs.from_normals(normals)))[:, 0]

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
    Estimators follow the score to the event, so a condition, which is only 0 or 1, gives them no lead, and neither
    does a maximum of failure modes in unlike units. A score that is NaN at a sampled point is an error.

    Parameters
    ----------
    inputs : mapping of str to law
        A law for each name: a SciPy distribution, a mapping such as {"dist": "norm", "scale": 2}, or a constant. A
        mapping with a `size`, or a list of laws, is a vector.
    score : str or callable
        An expression of the inputs, or a function that takes them by name.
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
    score: Source
    level: float
    correlation: ArrayLike | None = None

    _may_tie: bool = field(init=False, repr=False, compare=False)
    _threshold: float = field(init=False, repr=False, compare=False)

    def __post_init__(self) -> None:
        self._set(level=real("level", self.level))
        self._compile(self.level if self.level == 0 else None, score=self.score)
        self._allow_for_ties()

    def identity(self) -> Any:
        return [*super().identity(), "ties"] if self._may_tie else super().identity()

    def settled(self) -> Settled | None:
        return self._settled

    def warnings(self) -> list[str]:
        if callable(self.score) or self.settled():
            return super().warnings()
        coarse = self._inputs.rounding_warnings(lambda points: self._program.tabulate(points)[:, 0] >= self._threshold)
        return [*super().warnings(), *coarse]

    def doubts(self, estimate: float) -> list[str]:
        if self.level <= 0 and estimate == 1 and (callable(self.score) or is_condition(str(self.score))):
            cause = f"the score is never below the level {self.level:g}"
            cure = "a condition is 1 where it holds and 0 elsewhere, so it needs the level 1"
            return [Caveat("condition_level", cause, cure=cure)]
        return super().doubts(estimate)

    def _allow_for_ties(self) -> None:
        """What a function does inside cannot be seen, so it gets a smaller allowance, whatever its inputs are."""
        if callable(self.score):
            has_decimals = ties.atoms_of_numbers(self.level) == ties.Atoms.DECIMAL or reads_decimals(self.score)
            atoms = max(self._atoms().values())
            may_tie = atoms == ties.Atoms.ROUNDED or (atoms > ties.Atoms.NONE and has_decimals)
            allowance = ties.allowance(self.level, ties.OPAQUE_ROUNDING * abs(self.level))
        else:
            allowance = ties.Rewriting(str(self.score), self._atoms(), self.level).allowance(self.level)
            may_tie = allowance > 0
        self._set(_may_tie=may_tie, _threshold=self.level - allowance)

    def _tied(self, values: Array) -> Array:
        """A score that rounding has left just short is raised to the level."""
        if self._threshold < self.level:
            values[(values >= self._threshold) & (values < self.level)] = self.level
        elif self._may_tie and self.level == 0:
            values[ties.is_cancellation(values)] = 0.0
        return values

    def scores(self, normals: Array) -> Array:
        return self._at(self._inputs.from_normals, normals)[:, 0]

    def draw_scores(self, rng: Rng, n: int) -> Array:
        return self.draw(rng, n)[:, 0]

    @functools.cached_property
    def _settled(self) -> Settled | None:
        found = None if callable(self.score) else range_of(str(self.score), self._inputs.ranges())
        if found is None:
            return None
        if found.low >= self._threshold:
            return Settled(1.0, f"the score is never below {found.low:g}")
        if found.is_open and found.high <= self.level:
            return Settled(0.0, f"the score is below {found.high:g} with probability 1")
        rounding = max(1e-12 * abs(self.level), self.level - self._threshold)
        if self.level == 0 and ties.with_ties(self.score, self._atoms(), 0.0) != self.score:
            rounding = 1e-9 * abs(found.low)  # the greatest score may be a tie
        return Settled(0.0, f"the score is never above {found.high:g}") if found.high < self.level - rounding else None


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
