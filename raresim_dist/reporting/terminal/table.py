"""Results as tables in the terminal. Users' text goes in as `Text`, so it is never read as markup."""

import textwrap
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import replace

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from raresim_dist.reporting import labels
from raresim_dist.reporting.labels import Row
from raresim_dist.reporting.review import is_disputed
from raresim_dist.reporting.summaries import Sheet, summaries

MOST_ROWS = 200
_MOST_REPLICATES = 3  # the others are in the summary of replicates
_MOST_SKIPPED = 12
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
    """One table for each model, the notes that their rows refer to, and the summaries. Give it reviewed rows."""
    ran = [row for row in rows if row["status"] != "skipped"]
    varied, notes, by_model = labels.varied_keys(ran), dict[str, int](), defaultdict(list)
    shown = _worth_showing(ran)
    for row in shown:
        by_model[row["model"]].append(row)
    for model, members in by_model.items():
        console.print(_fitted(console, _table(model, members, varied, notes)), "")
    for note, mark in notes.items():
        _print_note(console, note, f"{mark:>3}  ")
    if len(ran) > len(shown):
        console.print(f"These are {len(shown)} of {len(ran):,} results; `raresim export` gives all.")
    for sheet in summaries(ran):
        _print_sheet(console, sheet)
    skipped = Counter((row["estimator"], row["model"], row["reason"]) for row in rows if row["status"] == "skipped")
    for estimator, model, reason in list(skipped)[:_MOST_SKIPPED]:
        _print_note(console, f"{estimator} on {model}: {reason}", "Skipped ")
    if len(skipped) > _MOST_SKIPPED:
        _print_note(console, f"and {len(skipped) - _MOST_SKIPPED:,} more; `raresim export` gives every reason.")
    console.print(summary(Counter(row["status"] for row in rows)))
    if disputed := sum(map(is_disputed, ran)):
        verb = "disagrees" if disputed == 1 else "disagree"
        console.print(f"{disputed:,} of them {verb} with an exact value, a bound or another estimate.", style="red")


def _worth_showing(rows: Sequence[Row]) -> list[Row]:
    """Rows in trouble come before the others in getting a place, and all keep their order."""
    troubled = [i for i, row in enumerate(rows) if row["status"] == "failed" or is_disputed(row)][: MOST_ROWS // 4]
    first = (i for i, row in enumerate(rows) if row["replicate"] < _MOST_REPLICATES)
    return [rows[i] for i in sorted(list(dict.fromkeys([*troubled, *first]))[:MOST_ROWS])]


def _blank_table(title: str) -> Table:
    return Table(title=Text(title, "bold"), title_justify="left", box=box.SIMPLE_HEAD, show_edge=False,
                 padding=(0, 1, 0, 0), pad_edge=False)  # fmt: skip


def _fitted(console: Console, table: Table) -> Table:
    """Before a number is folded, empty columns go, and then the wide gaps."""

    def too_wide() -> bool:
        return console.measure(table, options=console.options.update_width(10_000)).maximum > console.width

    if too_wide():
        full = [column for column in table.columns if any(str(cell) not in ("", "–") for cell in column.cells)]
        table.columns = [replace(column, _index=place) for place, column in enumerate(full)]
    if too_wide():
        table.padding = (0, 0, 0, 0)
    return table


def _print_note(console: Console, note: str, lead: str = "") -> None:
    """Broken between words in a terminal, and on one line in a file."""
    lines = [lead + note]
    if console.is_terminal:
        lines = textwrap.wrap(lines[0], console.width, subsequent_indent=" " * len(lead), break_long_words=False,
                              break_on_hyphens=False)  # fmt: skip
    console.print("\n".join(lines), style="dim", soft_wrap=True)


def _print_sheet(console: Console, sheet: Sheet) -> None:
    table = _blank_table(sheet.title)
    for header, side in zip(sheet.headers, sheet.sides, strict=True):
        table.add_column(Text(header), justify="left" if side == "left" else "right", overflow="fold")
    for line in sheet.lines[:MOST_ROWS]:
        table.add_row(*map(Text, line))
    console.print("", _fitted(console, table))
    more = f"These are the first {MOST_ROWS} of {len(sheet.lines):,}; `raresim report` gives all."
    for note in filter(None, (sheet.note, more * (len(sheet.lines) > MOST_ROWS))):
        _print_note(console, note)
    console.print()


def _table(model: str, rows: list[Row], varied: Mapping[tuple[str, str], list[str]], notes: dict[str, int]) -> Table:
    keys, table = varied["model", model], _blank_table(model)
    levels = {row["confidence"] for row in rows}
    interval = f"{100 * levels.pop():g}% interval" if len(levels) == 1 else "interval"
    for header in (*map(labels.short_key, keys), "estimator", "estimate", interval, "exact", "wnrv", "speed-up", ""):
        table.add_column(Text(header), justify="left" if header in ("estimator", "") else "right", overflow="fold")
    problems = {problem: place for place, problem in enumerate(dict.fromkeys(row["problem"] for row in rows))}
    for row in sorted(rows, key=lambda row: problems[row["problem"]]):
        remarks = [f"{row['status']}: {row['reason'] or 'not finished'}"] * (row["status"] != "done") + row["warnings"]
        remarks += filter(None, [labels.choice(row)])
        fields = (
            *(labels.parameter(row, key) for key in keys),
            labels.named(row, "estimator", varied["estimator", row["estimator"]])
            + (f" → {row['extra']['chosen']}" if row["extra"].get("chosen") else "")
            + " (outdated)" * bool(row.get("outdated")),
            labels.estimate(row),
            labels.interval(row["ci_low"], row["ci_high"]),
            labels.number(row["exact"]),
            labels.number(row["wnrv"], 2),
            labels.speedup(row),
            ",".join(map(str, sorted(notes.setdefault(remark, len(notes) + 1) for remark in remarks))),
        )
        style = "red" if is_disputed(row) else "dim" if row.get("outdated") else _STYLES.get(row["status"])
        table.add_row(*map(Text, fields), style=style)
    return table
