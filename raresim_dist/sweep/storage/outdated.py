"""Stored rows that no longer stand for their names: their code or data has changed, or a release has corrected them."""

import json
import os
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from raresim_dist.sweep.storage.ledger import Ledger
from raresim_dist.sweep.study.cell import Cell
from raresim_dist.sweep.study.plain import plain


def mark_outdated(cells: Sequence[Cell], ledger: Ledger) -> int:
    """A stored cell is outdated while its names and parameters stand for another key. Returns how many became so."""
    rows, keys, count = ledger.rows(), {cell.key for cell in cells}, 0
    others = any(row["cell"] not in keys for row in rows)
    places = {_place(c.model.name, c.estimator.name, plain(c.params), c.replicate) for c in cells if others}
    for row in rows:
        if row["cell"] in keys:
            outdated = False
        else:
            outdated = (
                row["outdated"] or _place(row["model"], row["estimator"], row["params"], row["replicate"]) in places
            )
        if outdated != row["outdated"]:
            ledger.write_cell(ledger.cell(row["cell"])[0], row | {"outdated": outdated})
            count += outdated
    return count


def mark_refused(key: str, config: Mapping[str, Any], ledger: Ledger) -> None:
    """For a finished cell that can no longer be built. It is outdated if its input is all there, and is refused.

    A missing file, or code of the user's that does not run on this machine, says nothing against its result.
    """
    for name, text in _texts(config):
        is_missing = text.startswith("/") and not os.path.exists(text)  # noqa: PTH110 (never raises)
        if is_missing or (name == "_target_" and not text.startswith("raresim_dist.")):
            return
    with ledger.transaction():
        stored, row, _ = ledger.cell(key)
        ledger.write_cell(stored, row | {"outdated": True})


def _texts(node: Any, name: str = "") -> Iterator[tuple[str, str]]:
    if isinstance(node, str):
        yield name, node
    elif isinstance(node, Mapping | list):
        for key, part in node.items() if isinstance(node, Mapping) else enumerate(node):
            yield from _texts(part, str(key))


def _place(*names_and_parameters: Any) -> str:
    return json.dumps(names_and_parameters, sort_keys=True)
