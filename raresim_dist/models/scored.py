"""The common ground of general-purpose methods: an event as a score of random points that reaches a level."""

from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from raresim_dist.errors import InputError, real
from raresim_dist.models.modes import Modes
from raresim_dist.models.static import OfPoints, block_sizes, called, is_ours, stand_in
from raresim_dist.streams import Array, Rng


class Exceedance(OfPoints):
    """P(score(X) ≥ `level`) for a random point X. That is all that crude sampling and splitting need."""

    known_as: ClassVar[tuple[str, ...]] = ("LimitState", "credit_portfolio", "Sum", "Network", "Satisfiable")
    """The names that messages give for it."""
    space: ClassVar[str]
    """What its points are, which decides the Markov moves that suit it."""
    level: float

    @stand_in
    def scores(self, points: NDArray[Any], /) -> Array:
        """The score of each row of `points`, which has the shape (n, dimension)."""
        raise NotImplementedError

    def draw_points(self, rng: Rng, n: int) -> NDArray[Any]:
        """Independent points, one to a row."""
        raise NotImplementedError

    def draw_scores(self, rng: Rng, n: int) -> Array:
        """The scores of `n` independent points."""
        sizes = block_sizes(n, self.dimension)
        return np.concatenate([self.checked_scores(self.draw_points(rng, size)) for size in sizes])

    def checked_scores(self, points: NDArray[Any]) -> Array:
        """`scores` as estimators call it. NaN is an error, but an infinite score can be compared with the level."""
        return called(self.scores, points, lambda scores: ~np.isnan(scores))

    @property
    def failure_modes(self) -> Modes | None:
        """The parts of the event, if it is known to be a union."""
        return None

    @property
    def may_hide_regions(self) -> bool:
        """Whether a part of the event may lie where the score gives no lead, so that it has to be searched for."""
        return self.is_opaque

    @property
    def is_opaque(self) -> bool:
        """Whether the score is the user's own code."""
        return not is_ours(self.scores)

    def indicators(self, points: NDArray[Any]) -> Mapping[str, NDArray[np.bool_]]:
        """Named facts about points in the event, with a row for each point. Splitting estimates how often they hold."""
        return {}

    def indicator_findings(self, shares: Mapping[str, Array]) -> dict[str, Any]:
        """Plain data for `extra`, from the probabilities of the `indicators` given the event."""
        return {name: share.tolist() for name, share in shares.items()}

    def check_offer(self) -> None:
        super().check_offer()
        real("model.level", self.level)


class Scored(Exceedance):
    """The protocol for P(score(Z) ≥ `level`), where Z is a vector of `dimension` independent standard normals.

    Any static model can be put this way, by sending each normal through the quantile function of an input. A subclass
    defines `level`, `dimension` and `scores(normals)`, and gets `crude`, `cross_entropy`, `generalized_splitting`,
    `subset_simulation` and `auto`. It may be a dataclass or a plain class. If a score takes much longer than 10 ns for
    each normal, override `seconds_per_score`, which sizes pilots and chunks.

    Examples
    --------
    >>> from raresim_dist import estimate
    >>> class Largest(Scored):
    ...     level, dimension = 4.0, 10
    ...     def scores(self, normals):
    ...         return normals.max(axis=1)
    >>> print(f"{estimate(Largest(), 'cross_entropy', samples=20_000).estimate:.0e}")
    3e-04
    """

    known_as: ClassVar[tuple[str, ...]] = ("LimitState", "credit_portfolio", "Sum", "Network")
    space = "normals"
    offer: ClassVar[Mapping[str, str]] = {
        "level": "the number that the score must reach",
        "dimension": "how many standard normals the score takes",
        "scores(normals)": "the score of each row of an array",
    }

    def draw_points(self, rng: Rng, n: int) -> Array:
        return rng.standard_normal((n, self.dimension))

    def unchecked(self, normals: Array) -> Array:
        """The scores, NaN and all, for a search that goes where they need not be defined."""
        try:
            return called(self.scores, normals, None)
        except InputError:
            raise
        except Exception:
            return np.concatenate([self.unchecked(row[None]) for row in normals] if len(normals) > 1 else [[np.nan]])
