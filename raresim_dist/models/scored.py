"""The common ground of general-purpose methods: an event as a score of random points that reaches a level."""

from collections import deque
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from raresim_dist import meter
from raresim_dist.errors import InputError, real
from raresim_dist.models.modes import Modes
from raresim_dist.models.static import OfPoints, block_sizes, called, is_ours, rows_per_call, stand_in
from raresim_dist.streams import Array, Rng
from raresim_dist.usercode.hints import COSTLY

IS_NAN = "the score is NaN"
# The latest errors of users' own classes, by class and point. On a model they would enter the key of its cells.
_errors = deque[tuple[type, bytes, str]](maxlen=1000)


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

    def draw_excesses(self, rng: Rng, n: int) -> Array:
        """How far beyond the level the scores of `n` independent points lie."""
        return self.draw_scores(rng, n) - self.level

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
        rows = 1 if self.is_costly else rows_per_call(self)  # so that one error does not lose other paid calls
        if len(normals) > rows and self.is_opaque:
            return np.concatenate([self.unchecked(normals[at : at + rows]) for at in range(0, len(normals), rows)])
        try:
            return called(self.scores, normals, None)
        except InputError:
            raise
        except Exception as error:
            if len(normals) > 1:
                return np.concatenate([self.unchecked(row[None]) for row in normals])
            _errors.append((type(self), normals.tobytes(), f"{type(error).__name__}: {error}"))
            return np.full(1, np.nan)

    @property
    def is_costly(self) -> bool:
        """Whether its calls outweigh all that an estimator computes around them, as a solver's do."""
        return self.is_opaque and self.seconds_per_score >= COSTLY

    @property
    def rules_on_failed_calls(self) -> bool:
        """Whether it says what a call counts as that raises, gives NaN or times out."""
        return False

    def responses(self, normals: Array) -> Array:
        """One call for each row, with a column for each part of `failure_modes`, or one: at least 0 where it fails.

        A call that raises, gives NaN or times out is a row of NaN; or of +∞ or −∞, if the model has a rule for it.
        """
        if not self.is_opaque:
            meter.calling(len(normals))
        if modes := self.failure_modes:
            return modes.margins(normals, lenient=True)
        return self.unchecked(normals)[:, None] - self.level

    def draw_responses(self, rng: Rng, n: int) -> tuple[Array, list[dict[str, Any]]]:
        """The `responses` at the points of `draw_scores`, and the `inputs` and the `error` of each failed call."""
        normals = np.concatenate([self.draw_points(rng, size) for size in block_sizes(n, self.dimension)])
        responses = self.responses(normals)
        failed = normals[np.isnan(responses[:, 0])]
        return responses, [{"inputs": self.described(row), "error": self.why_undefined(row)} for row in failed]

    @property
    def has_gradients(self) -> bool:
        return False

    def gradients(self, normals: Array) -> tuple[Array, Array] | None:
        """The `responses` and their gradients, of shape (n, k, dimension), if it `has_gradients`. A row is one call."""
        return None

    @property
    def varying(self) -> NDArray[np.bool_]:
        """For each normal, false if the score cannot depend on it."""
        return np.ones(self.dimension, bool)

    def described(self, normals: Array) -> dict[str, Any]:
        """One point as plain data: the inputs by name, in their own units."""
        return {"normals": np.asarray(normals, float).tolist()}

    def importance_factors(self, direction: Array) -> dict[str, float]:
        """Each input's share in the variance of a score that is linear along this direction of the normals."""
        return shares({f"normals[{place}]": float(part) ** 2 for place, part in enumerate(direction)})

    def why_undefined(self, normals: Array) -> str:
        """What went wrong at one point where a call has just failed. Within a run, no paid call is made again."""
        wanted = (type(self), np.asarray(normals, float).tobytes())
        return next((text for *call, text in reversed(_errors.copy()) if tuple(call) == wanted), IS_NAN)


def shares(sizes: Mapping[str, float]) -> dict[str, float]:
    """They sum to 1, unless all are 0."""
    total = sum(sizes.values()) or 1.0
    return {name: size / total for name, size in sizes.items()}
