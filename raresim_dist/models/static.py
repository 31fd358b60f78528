"""What the protocols of static models share: the check of an offer, and of what a user's own methods return."""

import inspect
import os
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from raresim_dist import meter
from raresim_dist.errors import InputError, real
from raresim_dist.models.base import Model
from raresim_dist.streams import Array

_PACKAGE = f"{Path(__file__).parents[1]}{os.sep}"
BLOCK_NUMBERS = 2**16  # half a megabyte of doubles, so that a block stays in the cache
_FEWEST_ROWS = 16  # of a block; a judgement, which gives up the cache in very many dimensions to save calls
_SLICE_SECONDS = 0.05  # nominal, of one call of a user's method; a judgement of how far a time budget may be passed


class StaticModel(Model):
    """A model with no time in it. `offer` says what a subclass must define, and what each part is."""

    offer: ClassVar[Mapping[str, str]] = {}

    def check_offer(self) -> None:
        """Raise an `InputError` that names whatever the class lacks."""
        missing = [f"{part} ({meaning})" for part, meaning in self.offer.items() if not self._defines(part)]
        if missing:
            raise InputError("model", f"{type(self).__name__} is incomplete; define {', and '.join(missing)}")

    def _defines(self, part: str) -> bool:
        """Whether it has one of the alternatives in `part`, such as "f(x) or g(x)", and no mere stand-in."""
        names = (alternative.partition("(")[0] for alternative in part.split(" or "))
        found = (inspect.getattr_static(self, name, None) for name in names)
        return any(member is not None and not getattr(member, "is_stand_in", False) for member in found)


class OfPoints(StaticModel):
    """A function of random points with `dimension` coordinates."""

    if TYPE_CHECKING:  # at run time a property would keep a subclass from having a field of that name

        @property
        def dimension(self) -> int: ...

    @property
    def seconds_per_score(self) -> float:
        """The nominal cost of drawing one point and scoring it. Override it where a score is slow."""
        return 1e-8 * self.dimension

    @property
    def seconds_per_search(self) -> float:
        """The nominal cost of a score by which a search is sized. It may be known better than `seconds_per_score`."""
        return self.seconds_per_score

    def inputs_at(self, points: NDArray[Any]) -> Mapping[str, Array]:
        """What these points stand for, by name: a number or a row of numbers for each."""
        return {"point": points.astype(float)} if points.ndim == 2 and not points.dtype.hasobject else {}

    def why_not_scored(self) -> str | None:
        """Why this instance cannot be treated as a function of such points, if it cannot."""
        return None

    def check_offer(self) -> None:
        super().check_offer()
        if is_ours(getattr(inspect.getattr_static(self, "dimension"), "fget", None)):  # ours have checked their input
            return
        if not isinstance(self.dimension, int | np.integer) or self.dimension < 1:
            raise InputError("model.dimension", f"must be an int of at least 1, not {self.dimension!r:.60}")
        real("model.seconds_per_score", self.seconds_per_score, above=0)


def stand_in(method: Callable[..., Any]) -> Any:
    """Marks a protocol's method that does not count as a subclass's own."""
    method.is_stand_in = True  # type: ignore[attr-defined]
    return method


def is_ours(method: object) -> bool:
    code = getattr(method, "__code__", None)
    return code is not None and code.co_filename.startswith(_PACKAGE)


def rows_per_call(model: OfPoints) -> int:
    """The most points that a user's method is given at once."""
    return max(int(_SLICE_SECONDS / model.seconds_per_score), 1)


def called(method: Callable[[Array], Any], points: Array, valid: Callable[[Array], Any] | None, most: int = 1) -> Array:
    """A model's `method` at `points`. Ours look after themselves; a user's is counted, and its values are checked.

    It gets a copy, since weights would be silently wrong if it changed the points. It gives a number for each, or a
    row of up to `most`. `valid` tells which numbers will do; None lets all pass.
    """
    if is_ours(method):
        return method(points)
    if not len(points):
        return np.empty((0, most) if most > 1 else 0)
    model = getattr(method, "__self__", None)
    rows = rows_per_call(model) if model is not None else len(points)
    if len(points) > rows:
        return np.concatenate(
            [called(method, points[at : at + rows], valid, most) for at in range(0, len(points), rows)]
        )
    meter.calling(len(points))
    returned = method(points.copy())
    values, key = np.asarray(returned), f"model.{getattr(method, '__name__', 'score')}"
    shapes = [(len(points),), *((len(points), columns) for columns in range(1, most + 1))]
    if values.dtype.kind not in "biuf" or values.shape not in shapes:
        found = f"an array of shape {values.shape}" if values.ndim else f"{returned!r:.60}"
        raise InputError(key, f"returned {found} for {len(points)} points; return one number for each row")
    values = values.astype(float).reshape(len(points), -1)
    if valid and not (good := valid(values)).all():
        row, column = np.argwhere(~good)[0]
        cure = "make it a number at every point, for example with np.where or np.clip"
        raise InputError(key, f"is {values[row, column]} at {points[row].tolist()!s:.400}; {cure}")
    return values if most > 1 else values[:, 0]


def blocks(n: int, dimension: int) -> Iterator[slice]:
    """The rows of `n` points, in blocks whose memory depends neither on `n` nor much on the dimension."""
    rows = max(BLOCK_NUMBERS // dimension, _FEWEST_ROWS)
    return (slice(start, min(start + rows, n)) for start in range(0, n, rows))


def block_sizes(n: int, dimension: int) -> Iterator[int]:
    return (block.stop - block.start for block in blocks(n, dimension))
