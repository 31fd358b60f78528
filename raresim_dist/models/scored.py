"""The common ground of general-purpose methods: an event as a score of independent standard normals."""

from raresim_dist.models.base import Model
from raresim_dist.streams import Array


class Scored(Model):
    """P(score(Z) ≥ `level`), for a vector Z of `dimension` independent standard normals.

    Any static model can be put this way, by sending each normal through the quantile function of an input.
    """

    known_as = ("LimitState", "credit_portfolio", "Sum", "Network")  # in messages
    level: float

    @property
    def dimension(self) -> int:
        raise NotImplementedError

    @property
    def seconds_per_score(self) -> float:
        """The nominal cost of drawing one point and scoring it."""
        return 1e-8 * self.dimension

    def scores(self, normals: Array) -> Array:
        """The score of each row of `normals`, which has shape (n, dimension) and is left as it is."""
        raise NotImplementedError

    def why_not_scored(self) -> str | None:
        """Why this instance cannot be treated as a score of normals, if it cannot."""
        return None
