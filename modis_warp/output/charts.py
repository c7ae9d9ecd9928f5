"""Line charts that compare models. Scores come as plain data, by model, in the form `score` returns."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import EngFormatter, MaxNLocator, PercentFormatter

from modis_warp.output.canvas import GAP, INK, LITERAL, new_figure, plain, set_title, two_lines
from modis_warp.output.tables import distance_class

Scores = Mapping[str, Mapping[str, Any]]

# Told apart under the common kinds of colour blindness. After the sixth model the dashes change.
COLOURS = ("#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9")
_DASHES = ("-", "-.", ":")
_TRACES_ACROSS = 3


def threat_curves(scores: Scores, units: str = "", *, narrow: bool = False) -> Figure:
    """Each model's threat score against the threshold applied to its prediction."""
    figure = new_figure(3.8, narrow)
    axes = figure.subplots()
    for index, (name, model) in enumerate(scores.items()):
        threat = model["threat"]
        curve = np.array(threat["scores"], dtype=float)
        axes.plot(threat["prediction_thresholds"], curve, **_line(index, name, model))
    axes.axvline(threat["threshold"], color=INK, linewidth=1, linestyle=":", label="threshold of the truth")
    axes.set_ylim(0, 1.02)
    axes.xaxis.set_major_locator(MaxNLocator(5 if narrow else 9, steps=[1, 2, 5, 10]))
    finish_axes(
        axes,
        f"Event: truth {threat['event']} {threat['threshold']:.6g}",
        "Threshold applied to the prediction" + (f" ({units})" if units else ""),
        "Threat score",
    )
    add_legend(figure, axes, narrow)
    return figure


def coverage_by_distance(scores: Scores, units: str = "", *, narrow: bool = False) -> Figure:
    """Coverage of the 95% intervals, and RMSE, by distance from the nearest observation."""
    figure = new_figure(6.2 if narrow else 3.8, narrow)
    left, right = figure.subplots(*((2, 1) if narrow else (1, 2)))
    classes = {row["up_to"]: row for model in scores.values() for row in model["by_distance"]}
    left.axhline(0.95, color=INK, linewidth=1, linestyle=":")
    for index, (name, model) in enumerate(scores.items()):
        places = np.log2([row["up_to"] for row in model["by_distance"]])
        for axes, key in ((left, "coverage"), (right, "rmspe")):
            heights = np.array([row[key] for row in model["by_distance"]], dtype=float)
            axes.plot(places, heights, marker="o", markersize=4, **_line(index, name, model))
    labels = [f"{distance_class(row)}\n({_count(row['cells'])})" for row in classes.values()]
    for axes in (left, right):
        axes.set_xticks(np.log2(list(classes)), labels)
    left.set_ylim(min(0.8, left.get_ylim()[0]), 1.005)
    left.yaxis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10]))
    left.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    right.set_ylim(0, 1.05 * right.get_ylim()[1])
    across = "Distance in cells (cells scored)"
    finish_axes(left, "Coverage of the 95% intervals", across, "")
    finish_axes(right, "RMSE", across, units)
    add_legend(figure, right, narrow)
    return figure


def convergence(traces: Mapping[str, Sequence[float] | np.ndarray], *, narrow: bool = False) -> Figure:
    """The objective at each step of fitting. A panel a model, since their objectives do not compare."""
    columns = 1 if narrow else min(len(traces), _TRACES_ACROSS)
    rows = -(-len(traces) // columns)
    figure = new_figure((2.2 if narrow else 2.8) * rows, narrow)
    for index, (name, trace) in enumerate(traces.items()):
        axes = figure.add_subplot(rows, columns, index + 1)
        axes.plot(np.arange(1, len(trace) + 1), trace, color=COLOURS[0], linewidth=1.2)
        # The first steps climb so far that, drawn to scale, they would flatten any later drift.
        later = np.ma.masked_invalid(trace[len(trace) // 10 :])
        if later.count() and (span := later.max() - later.min()) > 0:
            axes.set_ylim(later.min() - span / 2, later.max() + span / 5)
        axes.ticklabel_format(axis="y", useOffset=False)
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
        finish_axes(axes, plain(name, 30 if narrow else 100 // columns), "Step", "Objective")
    return figure


def _count(cells: int) -> str:
    """Short enough to stand under a tick."""
    return str(cells) if cells < 1000 else EngFormatter(sep="")(float(f"{cells:.2g}"))


def _line(index: int, name: str, model: Mapping[str, Any]) -> dict[str, Any]:
    label = plain(name, 40)
    # A fill with no standard errors is a baseline, and stays in the background.
    if model["crps"] is None:
        return {
            "label": label,
            "color": "#8a949e",
            "linestyle": "-." if name == "whittaker" else "--",
            "zorder": 1.9,
        }
    dash, colour = divmod(index, len(COLOURS))
    return {"label": label, "color": COLOURS[colour], "linestyle": _DASHES[dash % len(_DASHES)]}


def finish_axes(axes: Axes, title: str, across: str, up: str) -> None:
    """Give a chart its title, its axes' labels and the common look."""
    set_title(axes, title)
    axes.set_xlabel(two_lines(across, 40), fontsize=9, color=INK, **LITERAL)
    axes.set_ylabel(plain(up, 40), fontsize=9, color=INK, **LITERAL)
    axes.tick_params(labelsize=8, colors=INK, length=0)
    axes.spines[:].set_visible(False)
    axes.grid(color=GAP, linewidth=0.7)
    axes.set_axisbelow(True)


def add_legend(figure: Figure, axes: Axes, narrow: bool) -> None:
    """Name the lines of `axes` beside the figure, or below a narrow one."""
    handles, labels = axes.get_legend_handles_labels()
    place: Any = "outside lower left" if narrow else "outside right upper"
    legend = figure.legend(handles, labels, loc=place, frameon=False, fontsize=9)
    for text in legend.get_texts():
        text.set(color=INK, **LITERAL)
