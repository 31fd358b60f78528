"""Putting the report together. The template escapes every text, and the figures go in as images."""

import base64
import json
import re
import shlex
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from importlib.resources import files
from itertools import chain
from pathlib import Path
from typing import Any

import jinja2
from matplotlib.figure import Figure

from raresim_dist import __version__
from raresim_dist.caveats import OTHER
from raresim_dist.display.kinds import figure_kind
from raresim_dist.display.questions import figure_of
from raresim_dist.display.text import duration, number
from raresim_dist.errors import InputError
from raresim_dist.reporting import labels
from raresim_dist.reporting.html.canvas import rendered, styled
from raresim_dist.reporting.html.figures import Plotter
from raresim_dist.reporting.html.panels import panels_of, references
from raresim_dist.reporting.html.rankings import growths, rankings_of, winners
from raresim_dist.reporting.html.reproduce import study_files
from raresim_dist.reporting.labels import Row
from raresim_dist.reporting.pooled import pooled_results
from raresim_dist.reporting.review import is_disputed, reviewed, warnings_of
from raresim_dist.reporting.summaries import TextTable, results_table, summaries
from raresim_dist.reporting.terminal.table import summary
from raresim_dist.sweep.storage.ledger import Ledger

_MOST_LINES = 5000  # of one table; a browser crawls beyond that
_MOST_OUTPUTS = 12  # of one cell, so that several cells fit on a screen
_MOST_NAMED = 4  # cells beside a warning
_MOST_VALUES = 40  # of one setting
_DIAGNOSTICS = {"nonzero": "non-zero", "effective_samples": "effective", "largest_share": "largest share",
                "tail_index": "tail index", "variance_of_variance": "var. of variance"}  # fmt: skip


@dataclass(frozen=True)
class NamedFigure:
    name: str  # safe for a file
    caption: str
    figure: Figure

    @property
    def data_uri(self) -> str:
        return "data:image/svg+xml;base64," + base64.b64encode(rendered(self.figure, "svg")).decode()


class HtmlReport:
    """Of reviewed `rows`. Only the first `most_panels` panels are drawn; the tables cover all."""

    def __init__(self, ledger: Ledger, rows: Sequence[Row], most_panels: int) -> None:
        self._ledger, self._rows = ledger, rows
        self._varied = labels.varied_keys(rows)
        stored = ledger.configs()
        self._configs = [stored[row["cell"]][1] for row in rows if not row.get("outdated")]
        self.study_files = study_files(ledger.path.parent.name, self._configs)
        self._results = pooled_results(rows)
        self._references, self._panels = references(self._results), panels_of(self._results)
        drawn = self._panels[:most_panels]
        names = list(dict.fromkeys(name for panel in drawn for name in panel.lines))
        self.figures = [
            [
                NamedFigure(f"{place:02}-{_slug(panel.title)}-{kind}", f"{panel.title}: {kind}", figure)
                for kind, figure in Plotter(panel, self._references, names, self._history).figures().items()
            ]
            for place, panel in enumerate(drawn, 1)
        ]
        self._with_figures = [row for row in rows if figure_kind(row) and not row.get("outdated")]
        self.cell_figures = [self._of_cell(place, row) for place, row in enumerate(self._with_figures[:most_panels], 1)]

    def html(self) -> str:
        rows, name = self._rows, self._ledger.path.parent.name
        rankings = rankings_of(self._results, self._references)
        environment = jinja2.Environment(autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined)
        template = environment.from_string(files(__package__).joinpath("page.html").read_text(encoding="utf-8"))
        return template.render(
            name=name,
            quoted_name=shlex.quote(name),
            summary=summary(Counter(row["status"] for row in rows)),
            seconds=duration(sum(row["cpu_seconds"] for row in rows)),
            disputed=sum(map(is_disputed, rows)),
            outdated=sum(bool(row.get("outdated")) for row in rows),
            winners=winners(rankings),
            wins=Counter(ranking.ranked[0][0].estimator for ranking in rankings if ranking.ranked).most_common(8),
            rankings=[ranking.table() for ranking in rankings[: _MOST_LINES // 10]],
            figures=self.figures,
            panels=len(self._panels),
            cell_figures=self.cell_figures,
            cells_with_figures=len(self._with_figures),
            growth=growths(self._panels, self._references),
            summaries=summaries(rows, _MOST_OUTPUTS),
            warnings=self._warnings(),
            results=results_table(rows),
            diagnostics=self._diagnostics(),
            choices=self._choices(),
            facts=self._facts(),
            study_files=self.study_files,
            cells=self._cells(),
            most_lines=_MOST_LINES,
        )

    def _of_cell(self, place: int, row: Row) -> NamedFigure:
        title, kind = labels.title(row, self._varied), figure_kind(row)
        with styled():
            return NamedFigure(f"{place:02}-{_slug(title)}-{kind}", f"{title}: {kind}", figure_of(row, title))

    def _history(self, cell: str) -> list[list[Any]]:
        return (self._ledger.cell(cell)[2] or {}).get("history", [])

    def _warnings(self) -> TextTable:
        """A line for each kind of warning or unfinished cell. Disagreements come first."""
        texts: dict[tuple[str, str], str] = {}
        cells: dict[tuple[str, str], dict[str, Row]] = defaultdict(dict)
        for row in sorted(self._rows, key=is_disputed, reverse=True):
            for kind, text in _warnings_by_kind(row):
                texts.setdefault(kind, text)
                cells[kind][row["cell"]] = row
        lines = []
        for kind, text in texts.items():
            rows = list(cells[kind].values())
            titles = [labels.title(row, self._varied) for row in rows[:_MOST_NAMED]]
            if len(rows) > _MOST_NAMED:
                titles.append(f"and {len(rows) - _MOST_NAMED:,} more")
            lines.append((f"{len(rows):,}", kind[0], text, "\n".join(titles)))
        return TextTable("Warnings", ("cells", "<code", "<what the first of them says", "<which"), lines)

    def _diagnostics(self) -> TextTable:
        lines = [
            (labels.title(row, self._varied), f"{row['samples']:,}", *map(_diagnostic, map(found.get, _DIAGNOSTICS)))
            for row in self._rows
            if (found := row.get("diagnostics"))
        ]
        return TextTable("Diagnostics", ("<cell", "samples", *_DIAGNOSTICS.values()), lines)

    def _choices(self) -> TextTable:
        lines = [(labels.title(row, self._varied), text) for row in self._rows if (text := labels.choice(row))]
        return TextTable("Estimators that were chosen by a race", ("<cell", "<choice"), lines)

    def _facts(self) -> dict[str, str]:
        configs = self._configs
        progress = (self._ledger.cell(row["cell"])[2] or {} for row in self._rows)
        found = {
            "raresim": [version for part in progress for version in part.get("versions", ())] or [__version__],
            "CPU": [cpu for row in self._rows for cpu in row["cpus"]],
            "hosts": [host for row in self._rows for host in row["hosts"]],
            "seed": [config["seed"] for config in configs],
            "replicates": [1 + max((config["replicate"] for config in configs), default=0)],
            "confidence": [config["confidence"] for config in configs],
            "budget": [json.dumps(config["budget"]) for config in configs],
            "common random numbers": [key for row in self._rows for key in (row.get("pairing") or {}).get("keys", ())],
        }
        for (role, name), keys in self._varied.items():
            members = [row for row in self._rows if row[role] == name]
            for key in (key for key in keys if key not in ("seed", "replicate")):
                found[f"{name}: {key}"] = [labels.parameter(row, key) for row in members]
        return {name: _listed(values) for name, values in found.items() if values}

    def _cells(self) -> TextTable:
        lines = [
            (labels.title(row, self._varied), row["cell"], str(row["stream"]), f"{row['samples']:,}",
             repr(row["estimate"]), repr(row["std_error"]))
            for row in self._rows
            if row["estimate"] is not None
        ]  # fmt: skip
        return TextTable("Streams and bits", ("<cell", "<key", "stream", "samples", "estimate", "std_error"), lines)


def write_report(ledger: Ledger, folder: Path, most_panels: int) -> Path:
    """Write the page, each figure as PDF and PNG, and the study to reproduce it, into `folder`. Returns the page."""
    report, page = HtmlReport(ledger, reviewed(ledger.rows()), most_panels), folder / "report.html"
    try:
        (folder / "figures").mkdir(parents=True, exist_ok=True)
        page.write_text(report.html(), encoding="utf-8", errors="replace")
        for file in (folder / "figures").iterdir():  # those of an earlier report
            if re.fullmatch(
                r"\d\d+-[\w-]*-(estimates|cost|convergence|elasticities|curve|failures)\.(pdf|png)", file.name
            ):
                file.unlink()
        for drawn in chain(*report.figures, report.cell_figures):
            for kind in ("pdf", "png"):
                (folder / "figures" / f"{drawn.name}.{kind}").write_bytes(rendered(drawn.figure, kind))
        for name, text in report.study_files.items():
            if ".." not in (file := folder / "reproduce" / name).relative_to(folder).parts:
                file.parent.mkdir(parents=True, exist_ok=True)
                file.write_text(text, encoding="utf-8", errors="replace")
    except OSError as error:
        raise InputError("--output", f"cannot write to {folder}: {error.strerror}; name another folder") from None
    return page


def _warnings_by_kind(row: Row) -> Iterator[tuple[tuple[str, str], str]]:
    """A kind is a code or a status, with whatever more is needed to tell unlike texts apart."""
    for warning in warnings_of(row):
        yield (warning.code, str(warning) if warning.code == OTHER else ""), str(warning)
    if row["status"] == "exhausted":
        unprepared = row["estimate"] is None or labels.is_pilot(row)
        yield ("exhausted", "preparing" if unprepared else "sampling"), labels.why_not_done(row)
    elif row["status"] != "done":
        yield (row["status"], row["reason"]), labels.why_not_done(row)


def _listed(values: Sequence[Any]) -> str:
    distinct = [str(value) for value in dict.fromkeys(values)]
    text = ", ".join(distinct[:_MOST_VALUES])
    return f"{text} and {len(distinct) - _MOST_VALUES:,} more" if len(distinct) > _MOST_VALUES else text


def _diagnostic(value: float | None) -> str:
    if value is not None and (value >= 100 or isinstance(value, int)):
        return f"{value:,.0f}"
    return number(value, 2)


def _slug(title: str) -> str:
    return re.sub(r"[^A-Za-z0-9_]+", "-", title).strip("-")[:60]
