"""The plot of one result: its estimate against work as it converged, and its outputs."""

import io
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from raresim_dist.display.scales import Scale
from raresim_dist.display.text import Outputs, cut, largest_outputs, power_of_ten
from raresim_dist.statistics.agreement import normal_quantile

_MOST_OUTPUTS = 10  # as many labels as fit beside a plot of the usual height
_LARGEST_EXPONENT = 250  # Matplotlib takes values below about 1e-287 for 0, and its margins overflow near 1e308


class _NotebookAxes(Axes):
    """A notebook shows them as their figure, which pyplot does not know of."""

    def _repr_png_(self) -> bytes:
        image = io.BytesIO()
        self.figure.figure.savefig(image, format="png")
        return image.getvalue()


def plot(row: Mapping[str, Any], history: Sequence[Mapping[str, Any]], axes: Axes | None) -> Axes:
    if axes is None:
        axes = _new_axes(row["outputs"])
    axes.set_title(cut(f"{row['model']} · {row['estimator']}", 60), parse_math=False)
    axes.set(xlabel="work", ylabel="estimate")
    if row["estimate"] is None:
        axes.text(0.5, 0.5, f"{row['status']}: no estimate", ha="center", transform=axes.transAxes)
        axes.set(xticks=[], yticks=[])
    else:
        _draw_estimate(axes, row, history)
    return axes


def _new_axes(outputs: Outputs) -> Axes:
    """Blank ones, on a figure that has the outputs beside them."""
    figure = Figure((10 if outputs else 6, 3.8), layout="constrained")
    if not outputs:
        return figure.add_subplot(axes_class=_NotebookAxes)
    left, right = figure.subplots(1, 2, width_ratios=(3, 2), subplot_kw={"axes_class": _NotebookAxes})
    _draw_outputs(right, outputs)
    return left


def _draw_estimate(axes: Axes, row: Mapping[str, Any], history: Sequence[Mapping[str, Any]]) -> None:
    """The last interval is the row's own, and the earlier ones are normal."""
    points = [*(point for point in history if point["samples"] < row["samples"]), row]
    work, estimates, errors = np.array([[p["work"], p["estimate"], p["std_error"]] for p in points], dtype=float).T
    half = normal_quantile((1 - row["confidence"]) / 2) * errors
    low, high = estimates - half, estimates + half
    low[-1], high[-1] = np.array([row["ci_low"], row["ci_high"]], dtype=float)

    size = max(abs(row[name] or 0.0) for name in ("estimate", "ci_high", "exact"))
    unit = 1.0
    if size and abs(exponent := math.floor(math.log10(size))) > _LARGEST_EXPONENT:
        unit = 10.0**exponent
        axes.set_ylabel(f"estimate ÷ {power_of_ten(exponent)}")

    (line,) = axes.plot(work, estimates / unit, marker="o", markevery=[-1], label="estimate")
    if np.isfinite(high).any():
        label = f"{100 * row['confidence']:g}% interval"
        axes.fill_between(work, low / unit, high / unit, color=line.get_color(), alpha=0.2, linewidth=0, label=label)
        axes.vlines(work[-1], low[-1] / unit, high[-1] / unit, color=line.get_color())
    if row["exact"] is not None:
        axes.axhline(row["exact"] / unit, color="black", linestyle="--", linewidth=1, label="exact")
    axes.ticklabel_format(useOffset=False, scilimits=(-3, 4))
    if 0 < 10 * work[0] <= work[-1]:
        axes.set_xscale("log")
    axes.legend(frameon=False)


def _draw_outputs(axes: Axes, outputs: Outputs) -> None:
    """One to a line, with its interval if it has one."""
    names = largest_outputs(outputs, _MOST_OUTPUTS)
    scale = Scale.fitting((outputs[name]["estimate"] for name in names), span=10)
    for place, name in enumerate(names):
        middle, low, high = (scale(outputs[name][part]) for part in ("estimate", "ci_low", "ci_high"))
        axes.plot(middle, place, "o", color="C0", markersize=4)
        axes.hlines(place, middle - 1 if math.isnan(low) else low, high, color="C0")  # one that reaches 0 gets a decade
    labels = [f"{cut(name, 24)} = 0" if outputs[name]["estimate"] == 0 else cut(name, 24) for name in names]
    axes.set_yticks(range(len(names)), labels, parse_math=False)
    axes.set_ylim(len(names) - 0.5, -0.5)
    axes.grid(alpha=0.3)
    axes.set_title("outputs" if len(names) == len(outputs) else f"the largest {len(names)} of {len(outputs):,} outputs")
    scale.mark(axes.xaxis)
