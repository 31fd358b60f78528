"""Named random inputs, and the ways to get a block of their values."""

import functools
import itertools
import keyword
import math
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from raresim_dist.caveats import Caveat
from raresim_dist.distributions import Distribution
from raresim_dist.distributions.catalog import is_multivariate
from raresim_dist.errors import InputError, whole_number
from raresim_dist.jit import kernel
from raresim_dist.models.integrand import normals_of
from raresim_dist.models.laws import LawSpec, as_law
from raresim_dist.models.limit_states.bounds import Range
from raresim_dist.models.limit_states.copula import Copula, element_names
from raresim_dist.models.limit_states.nataf import copula_correlation, is_constant
from raresim_dist.models.limit_states.stationary import STATIONARY_FORMS, circulant_copula, stationary_laws
from raresim_dist.models.limit_states.student import Student
from raresim_dist.streams import Array, Rng

InputSpecs: TypeAlias = Mapping[str, LawSpec | Sequence[LawSpec]]
Laws = dict[str, Distribution | tuple[Distribution, ...]]  # a tuple is a vector

_MOST_INPUTS = 10**6  # in a vector; the least block of such points is 128 MB
_RESOLVED = 100  # doubles from a bound; rounding to the nearest one moves a power-law tail there by about 1%
_MOST_PROBED = 64  # elements of a vector whose bounds are tried; a judgement, since the cost grows with its square
_STEP = 1e-4  # of a difference quotient of a quantile function; it balances errors of about 1e-9
_STUDENT_SECONDS = 4e-7  # nominal, for each input; measured
_RUN = 256  # numbers in a loop; a judgement of what is long enough to vectorise well


class Inputs:
    """A point is the values of all inputs side by side, in their order. Each method returns one point to a row.

    A point has `width` values, and is a function of `dimension` normals. `correlation` is of the given `kind`, and by
    default the copula's own. With `df` that is Student's.
    """

    def __init__(self, inputs: Any, correlation: Any, kind: str | None = None, df: float | None = None) -> None:
        if is_multivariate(inputs):
            as_law("inputs", inputs)  # which says what to write instead
        if not isinstance(inputs, Mapping) or not inputs or isinstance(inputs.get("dist"), str):
            example = "{load: {dist: gumbel_r}, x: {dist: norm, size: 10}}"
            raise InputError("inputs", f"must give each input a name and a law, as in {example}, not {inputs!r}")
        self.laws: Laws = {_name(name): _laws(f"inputs.{name}", spec) for name, spec in inputs.items()}
        self.variables = {name: len(law) if isinstance(law, tuple) else None for name, law in self.laws.items()}
        marginals = [part for law in self.laws.values() for part in (law if isinstance(law, tuple) else [law])]
        self.width, self.dimension = len(marginals), len(marginals) + (df is not None)
        self.copula = Copula(correlation, self.width, self.variables, None if df is None else Student(df))
        self.correlation = self.copula.correlation
        if kind:
            self.copula = self._fitted_copula(kind, marginals)
        if circulant := circulant_copula(self.laws, self.copula):
            self.copula, self.dimension = circulant, circulant.normals
        self._runs, start = list[tuple[Distribution, slice]](), 0
        for law, copies in itertools.groupby(marginals):
            self._runs.append((law, slice(start, start := start + len(list(copies)))))
        self._stretch = None
        if all(law.name == "norm" for law, _ in self._runs):
            several = marginals * (_RUN // self.width + 1)
            self._stretch = np.array([law.loc for law in several]), np.array([law.scale for law in several])

    def _fitted_copula(self, kind: str, marginals: list[Distribution]) -> Copula:
        student = self.copula.student
        needed = copula_correlation(self.correlation, kind, marginals, element_names(self.variables), student)
        try:
            return Copula(needed, self.width, student=student)
        except InputError:
            cause = f"each pair of inputs can have its {kind} correlation, but the copula cannot give all at once"
            raise InputError("correlation", f"{cause}; move the correlations towards 0") from None

    @functools.cached_property
    def seconds_per_point(self) -> float:
        normals = (_STUDENT_SECONDS if self.copula.student else 3e-9) * self.dimension
        mixing = 5e-11 * self.dimension**2 if isinstance(self.copula.correlation, np.ndarray) else 0.0
        return normals + mixing + sum(law.seconds_per_quantile * (at.stop - at.start) for law, at in self._runs)

    def from_normals(self, normals: Array) -> Array:
        """The points at independent standard normals, which are left as they are."""
        return self._quantiles(self.copula(normals))

    def _quantiles(self, normals: Array) -> Array:
        if self._stretch:
            return _stretched(np.ascontiguousarray(normals, float), *self._stretch)
        return self._joined([law.from_normal(normals[:, at]) for law, at in self._runs])

    def pulled_back(self, normals: Array, gradients: Array) -> Array:
        """`gradients`, of shape (n, k, width), with respect to the `normals` of their points. Steps have no slope."""
        scores = self.copula(normals)
        slopes = (self._quantiles(scores + _STEP) - self._quantiles(scores - _STEP)) / (2 * _STEP)
        for law, at in self._runs:
            if law.discrete or law.name == "norm":
                slopes[:, at] = 0.0 if law.discrete else law.scale
        return self.copula.pulled_back(normals, np.where(slopes[:, None] == 0, 0.0, gradients) * slopes[:, None])

    def random_among(self, names: Collection[str]) -> NDArray[np.bool_]:
        """For each value of a point, whether it belongs to one of these inputs and is no constant."""
        found = np.repeat([name in names for name in self.variables], [size or 1 for size in self.variables.values()])
        for law, at in self._runs:
            found[at] &= not is_constant(law)
        return found

    def named(self, point: Array) -> dict[str, Any]:
        """One point as plain data: a number for each input, or a list for a vector."""
        return {name: point[at].tolist() for name, at in self._places.items()}

    def by_name(self, points: Array) -> dict[str, Array]:
        """A column for each input, or a row of values for a vector."""
        return {name: points[:, at] for name, at in self._places.items()}

    def fixed(self, points: Array, constants: Mapping[str, Array]) -> Array:
        """All the `points` again for each row of the `constants`, which replace the inputs of their names."""
        copies = np.tile(points, (len(next(iter(constants.values()))), 1, 1))
        for name, values in constants.items():
            copies[:, :, np.atleast_1d(np.arange(self.width)[self._places[name]])] = values[:, None]
        return copies.reshape(-1, self.width)

    def from_uniforms(self, uniforms: Array) -> Array:
        """The points at independent uniforms, by inversion. An exact 0 or 1 is moved just inside."""
        if not self.copula.is_independent:
            return self.from_normals(normals_of(uniforms))
        return self._joined([_inverted(law, uniforms[:, at]) for law, at in self._runs])

    def sample(self, rng: Rng, n: int) -> Array:
        """Independent inputs come from their own samplers, which are faster than their quantile functions."""
        if not self.copula.is_independent:
            return self.from_normals(rng.standard_normal((n, self.dimension)))
        return self._joined([law.sample(rng, n * (at.stop - at.start)).reshape(n, -1) for law, at in self._runs])

    def ranges(self) -> dict[str, Range]:
        """The support of each input, by name."""
        ends = [(*law.support, not law.discrete and law.support[0] < law.support[1]) for law, _ in self._runs]
        columns = [
            np.repeat(column, [at.stop - at.start for _, at in self._runs]) for column in zip(*ends, strict=True)
        ]
        return {name: Range(*(column[at] for column in columns)) for name, at in self._places.items()}

    def warnings(self, probability: float | None = None) -> list[str]:
        """What a result of about this probability must say about the laws."""
        return list(dict.fromkeys(text for law, _ in self._runs for text in law.warnings(probability)))

    def rounding_warnings(self, holds: Callable[[Array], NDArray[np.bool_]]) -> list[str]:
        """Whether the event, which `holds` tells for each point, starts where doubles are too coarse for an input.

        Next to a bound other than 0 they lie about 1e-16 apart. Each such bound is tried with the others at their
        medians.
        """
        found, median = (
            list[str](),
            self._joined([law.from_normal(np.zeros((1, at.stop - at.start))) for law, at in self._runs]),
        )
        for law, at in self._runs:
            for bound, side in zip(law.support, (-1, 1), strict=True):
                if law.discrete or bound == 0 or math.isinf(bound):
                    continue
                columns = np.arange(at.start, at.stop)[:_MOST_PROBED]
                points = np.tile(median, (2, columns.size, 1))
                inside = bound - side * _RESOLVED * math.ulp(bound)
                points[:, np.arange(columns.size), columns] = [[bound], [inside]]
                on_bound, near = holds(points.reshape(-1, self.width)).reshape(2, -1)
                if np.any(on_bound & ~near):
                    cause = f"the event starts within rounding of {bound:g}, the bound of {law}"
                    cure = "make the distance from that bound the input"
                    found.append(Caveat("coarse_bound", cause, "the estimate may be far off", cure))
        return found

    def shown(self, point: Array) -> str:
        """One point, for an error message."""
        parts = []
        for name, at in self._places.items():
            values = [repr(float(value)) for value in np.atleast_1d(point[at])]
            text = ", ".join(values if len(values) <= 100 else [*values[:100], "..."])
            parts.append(f"{name}={text}" if isinstance(at, int) else f"{name}=[{text}]")
        return ", ".join(parts)

    @property
    def _places(self) -> dict[str, int | slice]:
        starts = itertools.accumulate((size or 1 for size in self.variables.values()), initial=0)
        sized = zip(self.variables.items(), starts, strict=False)
        return {name: start if size is None else slice(start, start + size) for (name, size), start in sized}

    @staticmethod
    def _joined(columns: list[Array]) -> Array:
        return columns[0] if len(columns) == 1 else np.concatenate(columns, axis=1)


@kernel
def _stretched(normals: Array, locs: Array, scales: Array) -> Array:
    """`locs` and `scales` are those of several points in a row."""
    points = np.empty(normals.shape)
    flat_normals, flat_points = normals.ravel(), points.ravel()
    for start in range(0, normals.size, locs.size):
        source, target = flat_normals[start : start + locs.size], flat_points[start : start + locs.size]
        for i in range(source.size):
            target[i] = locs[i] + scales[i] * source[i]
    return points


def _inverted(law: Distribution, uniforms: Array) -> Array:
    return law.loc + law.scale * uniforms if law.name == "uniform" else law.from_normal(normals_of(uniforms))


def _name(name: Any) -> str:
    if not isinstance(name, str) or not name.isidentifier() or keyword.iskeyword(name):
        raise InputError("inputs", f"{name!r} cannot be used in a score; choose a name such as load or x1")
    return name


def _laws(key: str, spec: Any) -> Distribution | tuple[Distribution, ...]:
    """One law; or a vector, from a list of laws from a law with a `size`, or from a stationary series."""
    if isinstance(spec, list | tuple):
        if not spec:
            raise InputError(key, "is an empty list; give a law for each element")
        distinct = {id(part): place for place, part in enumerate(spec)}
        laws = {which: as_law(f"{key}.{place}", spec[place]) for which, place in distinct.items()}
        return tuple(laws[id(part)] for part in spec)
    if not isinstance(spec, Mapping):
        return as_law(key, spec)
    if isinstance(spec.get("dist"), str) and spec["dist"] in STATIONARY_FORMS:
        return stationary_laws(key, spec)
    law = {name: value for name, value in spec.items() if name != "size"}
    one = as_law(key, law)
    return one if spec.get("size") is None else (one,) * whole_number(f"{key}.size", spec["size"], most=_MOST_INPUTS)
