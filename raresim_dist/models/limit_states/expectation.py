"""The mean of a score of random inputs."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from raresim_dist.errors import InputError, real
from raresim_dist.models.integrand import Integrand
from raresim_dist.models.limit_states.inputs import InputSpecs
from raresim_dist.models.limit_states.of_inputs import OfInputs
from raresim_dist.models.static import blocks
from raresim_dist.streams import Array, Rng
from raresim_dist.usercode.expressions import Source


@dataclass(frozen=True)
class Expectation(OfInputs, Integrand):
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
        One number for every pair of inputs, a matrix in the order of `inputs`, or a DataFrame labelled with their
        names. By default it is that of a Gaussian copula, and so of the normals behind the inputs.
    correlation_kind : {"normal", "pearson", "spearman", "kendall"}, optional
        With the last three, `correlation` is that of the inputs themselves, and the copula's is found from it.
    copula_df : float, optional
        The degrees of freedom of Student's copula, in place of the Gaussian. The fewer, the more often inputs are
        extreme together, even with no correlation.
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
    correlation_kind: str | None = field(default=None, kw_only=True)
    copula_df: float | None = field(default=None, kw_only=True)

    def __post_init__(self) -> None:
        self._read_inputs()
        if self.control is None:
            if self.control_mean is not None:
                raise InputError("control", "is missing; give the formula whose mean is control_mean")
            self._compile(self._bound({"score": self.score}))
            return
        if self.control_mean is None:
            raise InputError("control_mean", "is missing; a control is of use only if its mean is known")
        self._set(control_mean=real("control_mean", self.control_mean))
        self._compile(self._bound({"score": self.score, "control": self.control}))

    def at_normals(self, normals: Array) -> Array:
        """For each row of independent standard normals, a row with the score and then the control, if any."""
        return self._at(self._inputs.from_normals, normals)

    def at_uniforms(self, uniforms: Array) -> Array:
        """The same for independent uniforms. Without a copula, each input increases with its own uniform."""
        return self._at(self._inputs.from_uniforms, uniforms)

    def means_with(self, constants: Mapping[str, Array], rng: Rng, n: int) -> tuple[Array, Array]:
        """For each row of other values of some constant inputs: the mean over the same `n` points, and its error."""
        points, count = self._inputs.sample(rng, n), len(next(iter(constants.values())))
        means, errors = np.empty((2, count))
        for block in blocks(count, points.size):
            changed = self._inputs.fixed(points, {name: values[block] for name, values in constants.items()})
            scores = self._values(changed)[:, 0].reshape(-1, n)
            means[block], errors[block] = scores.mean(axis=1), scores.std(axis=1) / math.sqrt(n - 1)
        return means, errors

    def is_seldom_zero(self, share: float) -> bool:
        """Whether at least about this share of the scores are not 0. It is the same every time that it is asked."""
        normals = Rng().standard_normal((round(5 / share), self.dimension))
        return bool(np.count_nonzero(self._program.or_nan(self._inputs.from_normals(normals))[:, 0]) >= 5)
