"""Bringing cells into the ledger, and finding what is left to do."""

from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from raresim_dist.errors import InputError
from raresim_dist.sweep.release import release
from raresim_dist.sweep.storage.ledger import Ledger
from raresim_dist.sweep.storage.outdated import mark_outdated, mark_refused
from raresim_dist.sweep.storage.result import FINISHED
from raresim_dist.sweep.storage.rows import row_of
from raresim_dist.sweep.study.assign import assigned
from raresim_dist.sweep.study.cell import Cell, forget_files
from raresim_dist.sweep.study.groups import Groups
from raresim_dist.sweep.study.overrides import parse_override
from raresim_dist.sweep.study.paths import moved, names_files
from raresim_dist.sweep.study.settings import Settings
from raresim_dist.sweep.study.study import single_value, with_runner

_RESUMABLE = ("budget", "runner", "tracking")


def enrol(cells: Sequence[Cell], settings: Settings, ledger: Ledger, say: Callable[[str], None] = print) -> list[Cell]:
    """Record `cells`, and return those that need work. One that has finished under the same budget needs none."""
    stored, unfinished, home = ledger.configs(), [], str(settings.folder.resolve())
    with ledger.transaction():
        ledger.write_note("settings", settings.stored())
        if not stored:
            ledger.write_note("release", release())
        if outdated := mark_outdated(cells, ledger):
            which = f"{outdated:,} stored {'cell has' if outdated == 1 else 'cells have'}"
            cause = "" if ledger.note("release") == release() else ", or this release has corrected a fault in it"
            say(f"The code or data of {which} changed{cause}. "
                "The old results are kept, marked as outdated, and not merged with the new ones.")  # fmt: skip
        for cell in cells:
            config, (status, before) = cell.to_data(), stored.get(cell.key, (None, {}))
            if status in FINISHED and all(config[key] == before[key] for key in ("budget", "confidence")):
                continue
            if names_files(config):
                config["home"] = home
            reason = cell.method().why_not(cell.model.build().asked())
            if reason is None:
                unfinished.append(cell)
            if reason is None and status is not None:
                ledger.write_cell(config, ledger.cell(cell.key)[1] | {"status": "partial", "reason": None})
            else:
                ledger.write_cell(config, row_of(cell, "skipped" if reason else "partial", reason).as_row())
    return unfinished


def resumed(ledger: Ledger, words: Sequence[str]) -> tuple[list[Cell], Settings]:
    """The stored cells that may need work, and the stored settings, both under the overrides in `words`."""
    groups, changes = Groups(), dict[str, Any]()
    for axis in (parse_override(word, groups) for word in words):
        (key,) = axis.keys
        if key.partition(".")[0] not in _RESUMABLE:
            raise InputError(key, f"resume takes only {', '.join(_RESUMABLE)}; use `raresim run` with the same name")
        changes[key] = single_value(key, axis)
    budget = {key: changes.pop(key) for key in list(changes) if key.startswith("budget")}
    folder = ledger.path.parent
    if (stored := ledger.note("settings")) is None:
        raise InputError(
            "name", f"{folder.name!r} was stopped before its cells were recorded; give `raresim run` again"
        )
    config = with_runner({"name": folder.name, "results_dir": folder.parent, **stored}, changes, groups)
    forget_files()
    cells, outdated = dict[str, Cell](), {row["cell"] for row in ledger.rows() if row["outdated"]}
    upgraded = ledger.note("release") != release()
    for key, (status, data) in ledger.configs().items():
        needed = status not in FINISHED or (budget and status != "skipped")
        may_have_changed = upgraded or "home" in data  # a finished cell can have a new key
        if key in outdated or not (needed or may_have_changed):
            continue
        cell = None
        try:
            cell = stored_cell(assigned(data, budget), folder)
            cells[cell.key] = cell
        except InputError:
            if needed:
                raise
            if cell:
                mark_refused(key, cell.to_data(), ledger)
    return list(cells.values()), Settings.from_config(config)


def stored_cell(data: Mapping[str, Any], folder: Path) -> Cell:
    """The cell that a config in the ledger in `folder` stands for, with its files as they are now."""
    if data["model"]["config"] is None or data["estimator"]["config"] is None:
        raise InputError("name", "this sweep was given its objects from Python; run that program again to resume it")
    data, folder = dict(data), folder.resolve()
    home = Path(data.pop("home", folder))
    return Cell.from_data(moved(data, home, folder))
