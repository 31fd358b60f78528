"""What travels between the driver and its workers."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from raresim_dist.models.code.journal import Entries, Evaluate, Postponed
from raresim_dist.statistics.stopping import Budget
from raresim_dist.statistics.tally import Tally
from raresim_dist.streams import Array
from raresim_dist.sweep.setup import Stored

PREPARING = -1  # the stage of a cell that comes before its chunk 0


@dataclass(frozen=True)
class Parcel:
    """Something that many tasks need. `fetch` is cheap to send, and a worker calls it once for each `key`."""

    key: str
    fetch: Callable[[], Any]


@dataclass(frozen=True)
class Errand:
    """Calls of a slow function that a postponed stage of a cell is waiting for."""

    stage: int
    evaluate: Evaluate
    points: Array


@dataclass(frozen=True)
class Piece:
    """The work of one cell in a task.

    With no `setup`, the worker prepares the cell and then runs its chunks from 0. Given the tally of all chunks
    before its own as `lead`, it can see the stopping point for itself, and stops there.
    """

    cell: str
    model: Parcel
    estimator: Parcel
    budget: Budget
    setup: Parcel | None = None
    chunks: Sequence[int] = ()
    lead: Tally | None = None
    paired_stream: int | None = None  # with common random numbers, the stream that it shares with other cells
    known: Mapping[int, Entries] = field(default_factory=dict)  # the journal of each stage
    errand: Errand | None = None  # if there is one, it is all the work


@dataclass(frozen=True)
class Task:
    """Pieces to work through for about `seconds`. What does not fit goes back to the scheduler."""

    pieces: Sequence[Piece]
    seconds: float


@dataclass(frozen=True)
class Trouble:
    status: str  # failed or skipped
    reason: str
    chunk: int | None = None
    details: str = ""


@dataclass
class Outcome:
    """What came of a piece."""

    machine: tuple[str, str] | None = None  # host and CPU type
    setup: Stored | None = None
    chunks: dict[int, Tally] = field(default_factory=dict)
    trouble: Trouble | None = None
    evaluated: dict[int, Entries] = field(default_factory=dict)  # new slow calls of stages that have not ended
    postponed: tuple[int, Postponed] | None = None
    errand_raised: bool = False
