"""The look of the report's figures."""

import io
import math
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from raresim_dist.display.text import cut

INK, FAINT, ALARM = "#22272e", "#8a929c", "#d1242f"
# Okabe and Ito's colours, which colour-blind readers can tell apart, and three more.
_COLOURS = (
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#cc79a7",
    "#56b4e9",
    "#d55e00",
    "#7b52ab",
    "#8c6d31",
    "#999933",
    "#555555",
)
_MARKERS = "osD^P<>hpd"
_STYLE: Any = {
    "text.parse_math": False,  # a user's $ is a dollar
    "text.usetex": False,
    "font.size": 9,
    "svg.fonttype": "none",  # the browser sets the text, in any script
    "text.color": INK,
    "axes.edgecolor": FAINT,
    "axes.labelcolor": INK,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "axes.formatter.limits": (-4, 6),
    "grid.color": "#e8eaed",
    "xtick.color": FAINT,
    "ytick.color": FAINT,
    "xtick.labelcolor": INK,
    "ytick.labelcolor": INK,
    "lines.linewidth": 1.3,
    "lines.markersize": 4.5,
    "pdf.fonttype": 42,
    "svg.hashsalt": "raresim",
}


@contextmanager
def styled() -> Iterator[None]:
    """Our look, whatever the user's matplotlibrc says."""
    defaults = {key: value for key, value in matplotlib.rcParamsDefault.items() if not key.startswith("backend")}
    with matplotlib.rc_context(defaults | _STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        yield


def look(place: int) -> dict[str, Any]:
    return {"color": _COLOURS[place % len(_COLOURS)], "marker": _MARKERS[place % len(_MARKERS)]}


def two_plots(title: str, legend: Sequence[tuple[str, dict[str, Any]]]) -> tuple[Figure, Axes, Axes]:
    """One above the other on one horizontal axis, with the legend underneath. Sizes are in inches."""
    names = [cut(name, 58) for name, _ in legend]
    columns = max(min(int(66 / (max(map(len, names), default=0) + 7)), 4), 1)
    foot = 0.62 + 0.19 * math.ceil(len(names) / columns)
    width, height = 4.75, 3.65 + foot
    figure = Figure((width, height))
    top = figure.add_axes((0.92 / width, (foot + 1.3) / height, 3.55 / width, 2.0 / height))
    bottom = figure.add_axes((0.92 / width, foot / height, 3.55 / width, 1.15 / height), sharex=top)
    top.tick_params(labelbottom=False)
    for axes in (top, bottom):
        axes.yaxis.set_label_coords(-0.215, 0.5)
    figure.text(0.92 / width, 1 - 0.22 / height, cut(title, 46), weight="bold", size=9.5)
    handles = [Line2D([], [], **style) for _, style in legend]
    placed = figure.legend(handles, ["x"] * len(names), loc="lower center", ncols=columns, frameon=False,
                           fontsize=8, columnspacing=1.2, handlelength=1.8)  # fmt: skip
    for text, name in zip(placed.get_texts(), names, strict=True):  # `legend` would drop a name that starts with _
        text.set_text(name)
    return figure, top, bottom


def rendered(figure: Figure, kind: str) -> bytes:
    """The same figure gives the same bytes."""
    content = io.BytesIO()
    undated: Any = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(kind)
    with styled():
        figure.savefig(content, format=kind, dpi=200, metadata=undated)
    return content.getvalue()
