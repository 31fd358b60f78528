"""What a limit state and an expectation share: formulas of named inputs."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from raresim_dist import meter
from raresim_dist.distributions import Distribution
from raresim_dist.errors import InputError, error_prefix, one_of, real
from raresim_dist.models import ties
from raresim_dist.models.base import Model
from raresim_dist.models.limit_states.inputs import Inputs, InputSpecs
from raresim_dist.models.limit_states.nataf import KINDS
from raresim_dist.models.programs.program import OutsideProgram
from raresim_dist.models.static import BLOCK_NUMBERS, block_sizes, blocks
from raresim_dist.streams import Array, Rng
from raresim_dist.usercode.expressions import Program

_SETTINGS = ("level", "correlation", "control_mean", "correlation_kind", "copula_df", "fails", "on_error")
_LEAST_DF, _MOST_DF = 0.1, 1e6  # judgements: below, all inputs have nearly one size; above, the copula is Gaussian
_MOST_SHOWN = 20  # inputs whose copula's matrix is shown; a judgement of what can be read


class OfInputs(Model):
    """Formulas of named inputs, evaluated a block at a time."""

    inputs: InputSpecs
    correlation: ArrayLike | None
    correlation_kind: str | None
    copula_df: float | None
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
        return self._identity(self._program)

    def _identity(self, score: object) -> list[Any]:
        numbers = {name: getattr(self, name, None) for name in _SETTINGS}
        given = {name: value for name, value in numbers.items() if value is not None}
        return [type(self).__name__, {"inputs": self.inputs, "score": score, **given}]

    def warnings(self) -> list[str]:
        return self._program.warnings()

    def doubts(self, estimate: float) -> list[str]:
        return self._inputs.warnings(estimate if self.is_probability else None)

    def findings(self) -> dict[str, Any]:
        if not self.correlation_kind or self._inputs.copula.correlation is None:
            return self._program.findings()
        needed = np.asarray(self._inputs.copula.correlation)
        shown = {"copula_correlation": needed.tolist()} if needed.size <= _MOST_SHOWN**2 else {}
        return self._program.findings() | shown

    def input_laws(self) -> Mapping[str, Sequence[Distribution]]:
        if self.asked() is not self or not self._inputs.copula.is_independent:
            return {}
        return {name: laws if isinstance(laws, tuple) else [laws] for name, laws in self._inputs.laws.items()}

    def inputs_at(self, points: Array) -> Mapping[str, Array]:
        return self._inputs.by_name(self._inputs.from_normals(points))

    def _read_inputs(self) -> None:
        kind, df = self.correlation_kind, self.copula_df
        if kind is not None:
            kind = None if one_of("correlation_kind", kind, KINDS) == "normal" else kind
        if df is not None:
            df = real("copula_df", df, least=_LEAST_DF, most=_MOST_DF)
        inputs = Inputs(self.inputs, self.correlation, kind, df)
        self._set(inputs=inputs.laws, correlation=inputs.correlation, correlation_kind=kind, copula_df=df)
        self._set(_inputs=inputs)

    def _bound(self, formulas: dict[str, Any]) -> dict[str, Any]:
        """With each outside program as a function of the inputs."""
        bound = dict(formulas)
        for key, source in formulas.items():
            if isinstance(source, OutsideProgram):
                with error_prefix(key):
                    if source.outputs and not self.is_probability:
                        raise InputError("outputs", "are for the modes of a limit state; give the one value as output")
                    bound[key] = source.for_inputs(self._inputs.variables)
        return bound

    def _compile(self, formulas: dict[str, Any], level: float | None = None, negated: bool = False) -> None:
        """With `negated`, the values of functions change their signs."""
        variables = self._inputs.variables
        program = Program(formulas, variables, in_series=self.is_probability, negated=negated)
        tied = {key: ties.with_ties(source, self._atoms(), level) for key, source in formulas.items()}
        if tied != formulas:
            program = Program(tied, variables, in_series=self.is_probability, negated=negated)
        self._set(_program=program, _formulas=tied, _keys=tuple(formulas))

    def _atoms(self) -> dict[str, ties.Atoms]:
        return {name: ties.atoms_of_laws(laws) for name, laws in self._inputs.laws.items()}

    def _values(self, points: Array) -> Array:
        """A column for each formula."""
        meter.calling(len(points))
        values = self._program(points)
        if np.count_nonzero(broken := ~np.isfinite(values)):
            raise self._refusal(points, values, broken)
        return values

    def _refusal(self, points: Array, values: Array, broken: NDArray[np.bool_], other_cure: str = "") -> InputError:
        row, column = np.argwhere(broken)[0]
        found = "NaN" if np.isnan(values[row, column]) else values[row, column]
        cure = "make it a number for every value that the inputs can take, for example with where or clip"
        cure += f", or {other_cure}" if other_cure else ""
        return InputError(f"model.{self._keys[column]}", f"is {found} at {self._inputs.shown(points[row])}; {cure}")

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
        return self._program.or_nan(self._inputs.from_normals(normals), forgiving=True)[:, 0]

    def draw(self, rng: Rng, n: int) -> Array:
        """The formulas at `n` independent points: a row for each point, with the score first."""
        sizes = block_sizes(n, self.dimension)
        return np.concatenate([self._values(self._inputs.sample(rng, size)) for size in sizes])
