"""The figure of a single cell whose question has one: a gradient, a tail curve, a weighted sample, or a search."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from raresim_dist.display.kinds import elasticities_of, figure_kind, weighted_sample
from raresim_dist.display.scales import Scale
from raresim_dist.display.text import cut

_OURS, _OTHER, _NOMINAL = "#0072b2", "#d55e00", "#8a929c"
# Judgements of what can be read.
_MOST_BARS, _MOST_INPUTS, _MOST_VARIABLES, _MOST_PATHS, _BINS = 15, 6, 3, 40, 24
_LOG = Scale(logarithmic=True)


def figure_of(row: Mapping[str, Any], title: str) -> Figure:
    """Only for a row that has a `figure_kind`."""
    drawings = {"elasticities": _elasticities, "curve": _curve, "progress": _progress}
    figure = Figure((4.75, 3.8), layout="constrained")
    drawings.get(str(figure_kind(row)), _sample)(figure, row)
    figure.suptitle(cut(title, 56), weight="bold", size=9.5, parse_math=False)
    return figure


def _elasticities(figure: Figure, row: Mapping[str, Any]) -> None:
    found = elasticities_of(row)
    keys = sorted(found, key=lambda key: -abs(found[key]["estimate"]))[:_MOST_BARS]
    axes, sizes = figure.add_subplot(), [found[key]["estimate"] for key in keys]
    axes.barh(range(len(keys)), sizes, height=0.6, color=[_OTHER if size > 0 else _OURS for size in sizes])
    low, high = (np.array([found[key][end] for key in keys], float) for end in ("ci_low", "ci_high"))
    axes.hlines(range(len(keys)), low, high, color="black", linewidth=1.2)
    axes.axvline(0, color=_NOMINAL, linewidth=0.8)
    axes.set_yticks(range(len(keys)), [cut(key.removeprefix("inputs."), 30) for key in keys], parse_math=False)
    axes.set_ylim(len(keys) - 0.5, -0.5)
    axes.grid(False, axis="y")
    among = f" (the largest {len(keys)} of {len(found):,})" if len(found) > len(keys) else ""
    axes.set_xlabel(f"% change of the answer for +1%{among}")


def _curve(figure: Figure, row: Mapping[str, Any]) -> None:
    curve, axes = row["extra"]["curve"], figure.add_subplot()
    across = Scale(min(curve["levels"]) > 0 and Scale.fitting(curve["levels"], span=100).logarithmic)
    levels = [across(level) for level in curve["levels"]]
    middle, low, high = (np.array([_LOG(value) for value in curve[part]]) for part in ("estimates", "low", "high"))
    floor = np.nanmin([*middle, *high]) - 1  # where the band reaches 0
    label = f"{100 * row['confidence']:g}% band, for all levels at once"
    axes.fill_between(levels, np.nan_to_num(low, nan=floor), high, color=_OURS, alpha=0.25, linewidth=0, label=label)
    axes.plot(levels, middle, color=_OURS, marker="o", markersize=3, linewidth=1, label="estimate")
    axes.set(xlabel="level", ylabel="probability")
    axes.legend(frameon=False, fontsize=8)
    across.mark(axes.xaxis)
    _LOG.mark(axes.yaxis)


def _progress(figure: Figure, row: Mapping[str, Any]) -> None:
    progress, axes = row["extra"]["progress"], figure.add_subplot()
    works = [_LOG(max(work, 1)) for work in progress["work"]]
    axes.step(works, progress["values"], where="post", color=_OURS, label="best so far")
    if row["estimate"] is not None:
        axes.axhline(row["estimate"], color=_OTHER, linewidth=1, linestyle="--", label="at the point found")
    axes.set(xlabel="work", ylabel="objective")
    axes.legend(frameon=False, fontsize=8)
    _LOG.mark(axes.xaxis)


def _sample(figure: Figure, row: Mapping[str, Any]) -> None:
    failures = weighted_sample(row)
    draw = _paths if failures["are_paths"] else _inputs
    handles, names = draw(figure, failures["values"], np.array(failures["weights"]), failures.get("nominal", {}))
    if figure_kind(row) == "draws":
        names = [{"nominal": "prior", "failures": "posterior"}[name] for name in names]
    figure.legend(handles, names, loc="outside lower center", ncols=2, frameon=False, fontsize=8)


def _paths(figure: Figure, values: Mapping[str, Any], weights: Any, nominal: Mapping[str, Any]) -> tuple[Any, Any]:
    """The first of the values is the clock. Paths are picked in proportion to their weights."""
    clock, *names = values
    picked = np.unique(np.searchsorted(weights.cumsum(), (np.arange(_MOST_PATHS) + 0.5) / _MOST_PATHS))
    names = sorted(names, key=lambda name: -len({value for path in values[name] for value in path}))[:_MOST_VARIABLES]
    plots = figure.subplots(len(names), sharex=True, squeeze=False)[:, 0]
    lines = {}
    for axes, name in zip(plots, names, strict=True):
        for place in picked.tolist():
            lines["failures"] = _draw_path(axes, values[clock][place], values[name][place], _OTHER)
        for times, path in zip(nominal.get(clock, ()), nominal.get(name, ()), strict=False):
            lines["nominal"] = _draw_path(axes, times, path, _NOMINAL)
        axes.set_ylabel(cut(name, 16), parse_math=False)
    plots[-1].set_xlabel(clock)
    return list(lines.values()), list(lines)


def _draw_path(axes: Axes, times: Sequence[Any], path: Sequence[Any], colour: str) -> Any:
    return axes.plot(times[: len(path)], np.array(path, float), color=colour, alpha=0.4, linewidth=0.8)[0]


def _inputs(figure: Figure, values: Mapping[str, Any], weights: Any, nominal: Mapping[str, Any]) -> tuple[Any, Any]:
    """Histograms of those whose laws the failures change most."""
    failing, usual = _columns(values), _columns(nominal)
    names = sorted(failing, key=lambda name: -_distance(failing[name], weights, usual.get(name)))[:_MOST_INPUTS]
    columns = min(len(names), 2)
    for place, name in enumerate(names):
        axes = figure.add_subplot(math.ceil(len(names) / columns), columns, place + 1)
        both = np.append(failing[name], usual.get(name, []))
        both = both[np.isfinite(both)]
        scale = Scale(len(both) > 0 and both.min() > 0 and both.max() > 1000 * np.quantile(both, 0.25))
        edges = np.histogram_bin_edges([scale(value) for value in both], _BINS).tolist()
        for label, column, shares, colour in (
            ("nominal", usual.get(name), None, _NOMINAL),
            ("failures", failing[name], weights, _OTHER),
        ):
            if column is not None:
                shares = np.full(len(column), 1 / len(column)) if shares is None else shares
                axes.hist(
                    [scale(value) for value in column], edges, weights=shares, color=colour, alpha=0.6, label=label
                )
        axes.set_xlabel(cut(name, 24), parse_math=False)
        axes.set_yticks([])
        axes.tick_params(labelsize=7)
        scale.mark(axes.xaxis)
    return figure.axes[0].get_legend_handles_labels()


def _columns(values: Mapping[str, Any]) -> dict[str, Any]:
    """Each input and each element of a vector; and a vector's greatest, which shows one that may be anywhere."""
    columns = {}
    for name, column in values.items():
        if not (column and isinstance(column[0], list)):
            columns[name] = np.array(column, float)
            continue
        table = np.full((len(column), max(map(len, column))), np.nan)
        for line, numbers in zip(table, column, strict=True):
            line[: len(numbers)] = np.array(numbers, float)
        columns[f"max({name})"] = np.fmax.reduce(table, axis=1, initial=np.nan)
        columns |= {f"{name}[{place}]": part for place, part in enumerate(table.T)}
    return columns


def _distance(failing: Any, weights: Any, usual: Any) -> float:
    """Kolmogorov's, between the two samples."""
    if usual is None or np.isnan(usual).all() or np.isnan(failing).all():
        return 0.0
    points = np.unique(np.append(failing, usual))[:, None]
    own = (failing <= points) @ weights / weights[~np.isnan(failing)].sum()
    return float(np.abs(own - (usual <= points).sum(axis=1) / np.count_nonzero(~np.isnan(usual))).max())
