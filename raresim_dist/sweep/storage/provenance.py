"""Which sweep a ledger holds, so that it can tell its own MLflow experiment from others of the same name.

A sweep has a random id. It takes a new one whenever it finds itself in another place. If it was moved there it keeps
its former ids, and so can claim what they own; a copy starts afresh. A copy whose original is out of sight, on another
machine, counts as moved. It then marks what it claims with its new id, which the original lacks, so the two never mix.
"""

import getpass
import os
import socket
import uuid
from dataclasses import asdict, dataclass
from pathlib import Path

from raresim_dist.errors import InputError, RunError
from raresim_dist.sweep.storage.ledger import Ledger

_NOTE = "identity"
_MOST_TIMED_CELLS = 20  # one match is proof; the others are for runs that were deleted or never written


@dataclass(frozen=True)
class Provenance:
    ids: list[str]  # the last is the current one
    folder: str
    account: str  # user@host
    timings: dict[str, list[float]]  # CPU seconds of cells that ran before there was an id; no other sweep has them

    @property
    def place(self) -> str:
        return f"{self.account}:{self.folder}"


def provenance_of(ledger: Ledger) -> Provenance:
    """As it is where the ledger lies now."""
    folder, account, new_id = str(ledger.path.parent.resolve()), _account(), uuid.uuid4().hex
    if (note := ledger.note(_NOTE)) is None:
        return Provenance([new_id], folder, account, _timings(ledger))
    before = Provenance(**note)
    if (before.folder, before.account) == (folder, account):
        return before
    if _remains_elsewhere(before, ledger):
        return Provenance([new_id], folder, account, {})
    return Provenance([*before.ids, new_id], folder, account, before.timings)


def record_provenance(ledger: Ledger) -> None:
    provenance = provenance_of(ledger)
    with ledger.transaction():
        ledger.write_note(_NOTE, asdict(provenance))


def _remains_elsewhere(before: Provenance, ledger: Ledger) -> bool:
    try:
        if Path(before.folder).samefile(ledger.path.parent):
            return False
        with Ledger.reading(Path(before.folder)) as original:
            return before.ids[-1] in (original.note(_NOTE) or {}).get("ids", ())
    except PermissionError:  # it is another user's
        return True
    except (InputError, RunError, OSError):
        return False


def _timings(ledger: Ledger) -> dict[str, list[float]]:
    timed = [row for row in ledger.rows() if row["cpu_seconds"]][:_MOST_TIMED_CELLS]
    timings = {}
    for row in timed:
        history = (ledger.cell(row["cell"])[2] or {}).get("history", [])
        timings[row["cell"]] = [row["cpu_seconds"], *(point[1] for point in history[:1])]
    return timings


def _account() -> str:
    try:
        user = getpass.getuser()
    except (KeyError, OSError):  # a container's user may have no name
        user = str(os.getuid())
    return f"{user}@{socket.gethostname()}"
