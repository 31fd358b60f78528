"""The look of the figures, and axes that reach 1e-300.

A logarithmic axis is a linear one that is given exponents, since Matplotlib's own overflows on its margins near
the ends of a double's range. Its labels are plain text, which also draws several times as fast as mathtext.
"""

import io
import math
import warnings
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import matplotlib
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from raresim_dist.reporting.labels import cut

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
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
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


@dataclass(frozen=True)
class Scale:
    logarithmic: bool

    @classmethod
    def fitting(cls, values: Iterable[float | None], span: float = 1.0) -> "Scale":
        """Logarithmic if no value is negative and the positive ones cover a ratio of `span`."""
        known = [value for value in values if value is not None]
        positive = [value for value in known if value > 0]
        return cls(bool(positive) and min(known) >= 0 and max(positive) >= span * min(positive))

    def __call__(self, value: float | None) -> float:
        if value is None or (self.logarithmic and value <= 0):
            return math.nan
        return math.log10(value) if self.logarithmic else value

    def mark(self, axis: Axis) -> None:
        """Set the ticks, once all is drawn."""
        if not self.logarithmic:
            axis.set_major_locator(MaxNLocator(5))
            return
        ends = axis.get_view_interval()
        low, high = max(min(ends), -323), min(max(ends), 308)
        if math.floor(high) - math.ceil(low) >= 1 and high - low >= 1.6:
            ticks = list(MaxNLocator(6, integer=True, steps=[1, 2, 5, 10]).tick_values(low, high))
        elif high - low >= 0.9:
            ticks = [e + math.log10(m) for e in range(math.floor(low), math.ceil(high) + 1) for m in (1, 2, 5)]
        else:
            base = math.floor(low)
            steps = MaxNLocator(4).tick_values(10 ** (low - base), 10 ** (high - base))
            ticks = [base + math.log10(step) for step in steps if step > 0]
        ticks = [tick for tick in ticks if low <= tick <= high]
        axis.set_ticks(ticks, [_power(tick, plain=low > -3.5 and high < 5) for tick in ticks])


def mark_rarity(axis: Axis) -> None:
    """Set the ticks of an axis that was given log10(−log10 p)."""
    low, high = axis.get_view_interval()
    exponents = [exponent for exponent in (1, 3, 10, 30, 100, 300) if low <= math.log10(exponent) <= high]
    axis.set_ticks([math.log10(exponent) for exponent in exponents], [_power(-e, plain=False) for e in exponents])


def _power(exponent: float, plain: bool) -> str:
    whole = math.floor(exponent + 1e-9)
    if plain or whole == 0:
        return f"{10**exponent:.6g}"
    factor = f"{10 ** (exponent - whole):.5g}×"
    return f"{'' if factor == '1×' else factor}10{str(whole).translate(_SUPERSCRIPTS)}"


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
