"""Plain-text lists: what is stored, and what a command would run."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from raresim_dist.display.text import counted, duration
from raresim_dist.errors import InputError, RunError
from raresim_dist.reporting.terminal.table import summary
from raresim_dist.sweep.storage.ledger import Ledger, is_running
from raresim_dist.sweep.study.settings import Settings

if TYPE_CHECKING:
    from raresim_dist.sweep.study.cell import Cell


def pace(workers: int, seconds_left: float | None) -> str:
    """
    >>> pace(3, 7500.0), pace(0, None)
    ('3 workers, about 2 h left', 'waiting for a worker to join')
    """
    if not workers:
        return "waiting for a worker to join"
    left = f", about {duration(seconds_left)} left" if seconds_left and seconds_left >= 1 else ""
    return f"{counted(workers, 'worker')}{left}"


def sweep_line(folder: Path) -> str:
    """The state of one stored sweep."""
    try:
        with Ledger.reading(folder) as ledger:
            statuses, state = ledger.statuses(), ledger.note("pulse") or {}
    except (InputError, RunError) as error:
        return f"{folder.name}  {error}"
    if is_running(folder):
        state = f"running, {pace(state['workers'], state['seconds_left'])}" if state else "starting"
    else:
        state = "stopped" if "partial" in statuses or not statuses else "finished"
    return f"{folder.name}  {state}  {summary(statuses)}"


def configs_text(cells: Sequence["Cell"], settings: Settings) -> str:
    """One YAML document for each cell."""
    import yaml

    shared = {"name": settings.name, "results_dir": str(settings.results_dir), **settings.stored()}
    documents = (
        shared | cell.to_data() | {"model": cell.model.config, "estimator": cell.estimator.config} for cell in cells
    )
    return yaml.safe_dump_all(documents, sort_keys=False, allow_unicode=True)
