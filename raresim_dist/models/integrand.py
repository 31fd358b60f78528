"""The common ground of variance reduction for means: a function of independent normals or uniforms."""

from collections.abc import Mapping
from typing import ClassVar

import numpy as np
from scipy.special import ndtr, ndtri

from raresim_dist.models.static import OfPoints, block_sizes, called, stand_in
from raresim_dist.streams import Array, Rng

_INSIDE = (1e-300, 1 - 2.0**-53)  # uniforms whose normal quantiles are finite; the second is the last double below 1


class Integrand(OfPoints):
    """The protocol for the mean of a function of `dimension` independent standard normals, or of as many uniforms.

    A subclass defines `dimension` and one of `at_normals(normals)` and `at_uniforms(uniforms)`, which gives a number
    for each row. It gets `crude`, `antithetic`, `stratified`, `latin_hypercube`, `sobol`, `cross_entropy` and `auto`.
    With a second column, whose mean is the attribute `control_mean`, it gets `control_variate` too.

    A uniform cannot come nearer to 1 than 1e-16, so define `at_normals` if the mean comes from a farther upper tail.

    Examples
    --------
    >>> from raresim_dist import estimate
    >>> class Product(Integrand):
    ...     dimension = 2
    ...     def at_uniforms(self, uniforms):
    ...         return uniforms.prod(axis=1)
    >>> round(estimate(Product(), "sobol", samples=8).estimate, 4)
    0.25
    """

    is_probability = False
    known_as = ("Expectation",)  # in messages
    offer: ClassVar[Mapping[str, str]] = {
        "dimension": "how many random numbers the function takes",
        "at_normals(normals) or at_uniforms(uniforms)": "the function at each row of an array",
    }
    control_mean: float | None = None

    @stand_in
    def at_normals(self, normals: Array) -> Array:
        return self.values_at_uniforms(np.clip(ndtr(normals), *_INSIDE))

    @stand_in
    def at_uniforms(self, uniforms: Array) -> Array:
        return self.values_at_normals(normals_of(uniforms))

    def values_at_normals(self, normals: Array) -> Array:
        """`at_normals` as estimators call it: a row for each point, with the function and then any control."""
        return called(self.at_normals, normals, np.isfinite, most=2)

    def values_at_uniforms(self, uniforms: Array) -> Array:
        """The same for `at_uniforms`."""
        return called(self.at_uniforms, uniforms, np.isfinite, most=2)

    def draw(self, rng: Rng, n: int) -> Array:
        """The same at `n` independent points."""
        shapes = ((size, self.dimension) for size in block_sizes(n, self.dimension))
        return np.concatenate([self.values_at_normals(rng.standard_normal(shape)) for shape in shapes])

    def unchecked(self, normals: Array) -> Array:
        """The function, NaN and all, for a search that goes where it need not be defined."""
        if self._defines("at_normals"):
            return called(self.at_normals, normals, None, most=2)[:, 0]
        return called(self.at_uniforms, np.clip(ndtr(normals), *_INSIDE), None, most=2)[:, 0]


def normals_of(uniforms: Array) -> Array:
    """Their normal quantiles. An exact 0 or 1 is moved just inside."""
    return ndtri(np.clip(uniforms, *_INSIDE))
