"""Plain-text lists: what can be chosen, what is stored, and what a command would run."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from raresim_dist.errors import InputError, RunError
from raresim_dist.reporting import labels
from raresim_dist.reporting.terminal.table import summary
from raresim_dist.sweep.storage.ledger import Ledger, is_running, names_in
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
    left = f", about {labels.duration(seconds_left)} left" if seconds_left and seconds_left >= 1 else ""
    return f"{workers:,} worker{'s' * (workers != 1)}{left}"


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


def catalogue(config_dirs: Sequence[Path], results_dir: Path) -> str:
    """Every option of every group, described by the first comment of its file."""
    from raresim_dist.sweep.study.groups import GROUPS, Groups

    groups, lines = Groups(config_dirs), []
    for group in GROUPS:
        lines.append(f"{group}=")
        for name, path in groups.options(group).items():
            top = [line for line in path.read_text(errors="replace").splitlines() if "@package" not in line][:1]
            lines.append(f"  {name:26}{top[0].lstrip('# ') if top and top[0].startswith('#') else ''}".rstrip())
    if names := names_in(results_dir):
        lines += [f"sweeps in {results_dir}:", *(f"  {sweep_line(results_dir / name)}" for name in names)]
    return "\n".join(lines)


def configs_text(cells: Sequence["Cell"], settings: Settings) -> str:
    """One YAML document for each cell."""
    import yaml

    shared = {"name": settings.name, "results_dir": str(settings.results_dir), **settings.stored()}
    documents = (
        shared | cell.to_data() | {"model": cell.model.config, "estimator": cell.estimator.config} for cell in cells
    )
    return yaml.safe_dump_all(documents, sort_keys=False, allow_unicode=True)
