"""What the summary run of a sweep holds: its tables as a note, and its rows and report as artifacts.

The figure of a single cell is written here too.
"""

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path

from raresim_dist.display.kinds import figure_kind
from raresim_dist.reporting.export import exported
from raresim_dist.reporting.mlflow.content import storable
from raresim_dist.reporting.summaries import TextTable, results_table, summaries
from raresim_dist.reporting.terminal.table import summary
from raresim_dist.sweep.storage.ledger import Ledger

_LONGEST_NOTE = 7500  # MLflow refuses a tag of more than 8,000 characters
OUT_OF_DATE = "The sweep has changed since it was summed up. This is written again when a run or resume of it ends."
_MOST_PANELS = 6  # drawing is on the clock of every sweep; `raresim report` draws more


def note(rows: list[dict]) -> str:
    """Markdown."""
    head = f"{summary(Counter(row['status'] for row in rows))}. The artifacts hold the report and all the rows."
    tables, room = [*summaries(rows), results_table(rows)], _LONGEST_NOTE - len(head)
    return storable("\n\n".join([head, *(_markdown(table, room // len(tables)) for table in tables)]))


def write_artifacts(ledger: Ledger, rows: list[dict], folder: Path) -> None:
    from raresim_dist.reporting.html.page import HtmlReport

    (folder / "table.csv").write_bytes(exported(rows, "csv"))
    (folder / "report.html").write_text(
        HtmlReport(ledger, rows, _MOST_PANELS).html(), encoding="utf-8", errors="replace"
    )


def write_figure(row: dict, title: str, folder: Path) -> None:
    """That of one cell; a blank one if the cell no longer has any."""
    from matplotlib.figure import Figure

    from raresim_dist.display.questions import figure_of
    from raresim_dist.reporting.html.canvas import rendered, styled

    with styled():
        figure = figure_of(row, title) if figure_kind(row) else Figure((1, 1))
    (folder / "figure.png").write_bytes(rendered(figure, "png"))


def write_placeholders(folder: Path) -> None:
    """MLflow's client can overwrite an artifact, but not delete one."""
    for name in ("table.csv", "report.html"):
        (folder / name).write_text(f"{OUT_OF_DATE}\n", encoding="utf-8")


def _markdown(table: TextTable, room: int) -> str:
    rule = "".join("|:--" if side == "left" else "|--:" for side in table.sides) + "|"
    lines, foot = [f"### {table.title}", "", _line(table.headers), rule], _escaped(table.note)
    room -= sum(map(len, lines)) + len(foot) + 80
    for count, line in enumerate(map(_line, table.lines)):
        if (room := room - len(line) - 1) < 0:
            foot += f" These are the first {count:,} of {len(table.lines):,}."
            break
        lines.append(line)
    return "\n".join([*lines, "", foot.strip()]).rstrip()


def _line(fields: Sequence[str]) -> str:
    """MLflow sets cells with no gap, so that two numbers would read as one."""
    return f"|{'&emsp;|'.join(map(_escaped, fields))}|"


def _escaped(text: str) -> str:
    """With a character reference for whatever could start markup, a link or an emoji."""
    return re.sub(r"[\\`*_\[\]<>|&~#!$:@\n\r]|(?<=www)\.", lambda mark: f"&#{ord(mark[0])};", text)
