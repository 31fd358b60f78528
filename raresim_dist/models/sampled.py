"""The least that a model can offer: independent replications."""

from collections.abc import Mapping
from typing import ClassVar, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from raresim_dist.models.static import StaticModel, stand_in

Replications: TypeAlias = ArrayLike | Mapping[str, ArrayLike]


class Sampled(StaticModel):
    """The protocol for the mean of whatever a model can draw. It gets `crude`.

    A subclass defines `replications(rng, n)`, where `rng` is a NumPy `Generator` on the cell's own substreams. That
    returns `n` independent numbers, or a dict of several such arrays: the first is the main estimate, and all are in
    the result's `outputs`. Booleans give a probability, with an exact binomial interval. `seconds_per_replication`
    sizes the chunks, and should be right within a factor of ten.

    Examples
    --------
    >>> from raresim_dist import estimate
    >>> class Sixes(Sampled):
    ...     def replications(self, rng, n):
    ...         return rng.integers(1, 7, n) == 6
    >>> round(estimate(Sixes(), "crude", samples=10_000).estimate, 1)
    0.2
    """

    is_probability = False
    known_as = ("Simulation",)  # in messages
    offer: ClassVar[Mapping[str, str]] = {"replications(rng, n)": "an array of n independent replications"}
    seconds_per_replication: float = 1e-6  # a judgement: between a vectorised draw and a loop in Python

    @stand_in
    def replications(self, rng: np.random.Generator, n: int) -> Replications:
        raise NotImplementedError
