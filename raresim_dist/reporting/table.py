"""Results as tables in the terminal. Users' text goes in as `Text`, so it is never read as markup."""

from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from raresim_dist.reporting import labels
from raresim_dist.reporting.labels import Row

MOST_ROWS = 200
_STYLES = {"failed": "red", "partial": "dim", "exhausted": "yellow"}


def terminal(stderr: bool = False) -> Console:
    """A console that does not squeeze tables or wrap commands when it writes to a file."""
    console = Console(stderr=stderr, highlight=False, markup=False, emoji=False)
    if not console.is_terminal:
        console.width = 200
    return console


def summary(statuses: Mapping[str, int]) -> str:
    total = sum(statuses.values())
    return f"{total:,} cell{'s' * (total != 1)}: " + ", ".join(f"{n:,} {status}" for status, n in statuses.items())


def print_results(console: Console, rows: Sequence[Row]) -> None:
    """One table for each model, and then the notes that their rows refer to."""
    ran = [row for row in rows if row["status"] != "skipped"]
    varied, notes, by_model = labels.varied_keys(ran), dict[str, int](), defaultdict(list)
    for row in ran[:MOST_ROWS]:
        by_model[row["model"]].append(row)
    for model, members in by_model.items():
        console.print(_table(model, members, varied, notes), "")
    for note, mark in notes.items():
        console.print(f"{mark:>3}  {note}", style="dim", soft_wrap=True)
    if len(ran) > MOST_ROWS:
        console.print(f"These are the first {MOST_ROWS} of {len(ran):,} results; `raresim export` gives all.")
    skipped = Counter((row["estimator"], row["model"], row["reason"]) for row in rows if row["status"] == "skipped")
    for estimator, model, reason in list(skipped)[:12]:
        console.print(f"Skipped {estimator} on {model}: {reason}", style="dim", soft_wrap=True)
    console.print(summary(Counter(row["status"] for row in rows)))


def _table(model: str, rows: list[Row], varied: Mapping[tuple[str, str], list[str]], notes: dict[str, int]) -> Table:
    keys = varied["model", model]
    table = Table(title=Text(model, "bold"), title_justify="left", box=box.SIMPLE_HEAD, show_edge=False,
                  padding=(0, 1, 0, 0), pad_edge=False)  # fmt: skip
    levels = {row["confidence"] for row in rows}
    interval = f"{100 * levels.pop():g}% interval" if len(levels) == 1 else "interval"
    for header in (*map(labels.short_key, keys), "estimator", "estimate", interval, "exact", "wnrv", "speed-up", ""):
        table.add_column(Text(header), justify="left" if header in ("estimator", "") else "right", overflow="fold")
    problems = {problem: place for place, problem in enumerate(dict.fromkeys(row["problem"] for row in rows))}
    for row in sorted(rows, key=lambda row: problems[row["problem"]]):
        remarks = [f"{row['status']}: {row['reason'] or 'not finished'}"] * (row["status"] != "done") + row["warnings"]
        fields = (
            *(labels.parameter(row, key) for key in keys),
            f"{row['estimator']} {labels.settings_text(row, varied['estimator', row['estimator']])}".strip(),
            "no hits" if row["estimate"] == 0 and row["std_error"] is None else labels.number(row["estimate"]),
            labels.interval(row["ci_low"], row["ci_high"]),
            labels.number(row["exact"]),
            labels.number(row["wnrv"], 2),
            labels.number(row["speedup"], 2),
            ",".join(str(notes.setdefault(remark, len(notes) + 1)) for remark in remarks),
        )
        table.add_row(*map(Text, fields), style=_STYLES.get(row["status"]))
    return table
