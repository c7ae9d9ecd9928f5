"""Figures of a filled series: maps of several dates, a few cells through time, and what was distrusted."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.ticker import PercentFormatter

from modis_warp.core.conventions import PREDICTION, STANDARD_ERROR, STATUS, SUSPECT_ABOVE, SUSPICION, Status
from modis_warp.core.dates import as_datetime64, as_text
from modis_warp.core.labels import describe_quantity, units_of
from modis_warp.output import panels
from modis_warp.output.canvas import GAP, INK, NARROW_WIDTH, WIDTH, new_figure
from modis_warp.output.charts import COLOURS, add_legend, finish_axes

_MAPPED_DATES = 5
_CHARTED_CELLS = 4
_CHARTED_DATES = 120
_NORMAL_95 = 1.959964
# A step of this many usual ones, as from one summer to the next, is drawn no longer, and as a break.
_LONGEST_STEP = 6
_DISTRUST = "#b42318"
_SUSPICION_COLOURS = colormaps["YlOrRd"].with_extremes(bad=GAP)


class _Maps(NamedTuple):
    """One kind of map, on each of several dates."""

    title: str
    cells: np.ndarray  # (dates, rows, columns)
    colours: Any
    scale: Normalize
    label: str  # of its colour bar


def maps_of_dates(
    scene: xr.DataArray, result: xr.Dataset, truth: xr.DataArray | None = None, *, narrow: bool = False
) -> Figure:
    """Several dates: input, prediction, standard error, and error given a `truth`.

    Each date is a column, or in a narrow figure a row.
    """
    scene, result, truth = _one_band(scene, result, truth)
    targets = result[STATUS] == Status.FILLED
    counts = (targets if truth is None else targets & truth.notnull()).sum(["y", "x"]).to_numpy()
    # A date without observations shows little of how its fill came about, so one of those is enough.
    telling = scene.notnull().any(["y", "x"]).to_numpy() | (np.arange(len(counts)) == counts.argmax())
    dates = _dates_to_map(counts * telling)
    spread, units = _thinned(result[STANDARD_ERROR], dates), units_of(scene[0])
    rows = _input_and_prediction(scene, result, dates)
    rows.append(
        _Maps("Standard error", spread, panels.SPREAD_COLOURS, Normalize(0, panels.reach(spread)), units)
    )
    if truth is not None:
        errors = rows[1].cells - _thinned(truth, dates)
        # A replaced cell differs from its spoiled observation, but that is no error.
        errors[_thinned(result[STATUS], dates) == Status.REPLACED] = np.nan
        reach = panels.reach(errors)
        rows.append(_Maps("Error", errors, panels.ERROR_COLOURS, Normalize(-reach, reach), units))
    return _grid_of_maps(scene, dates, rows, narrow)


def maps_of_distrust(scene: xr.DataArray, result: xr.Dataset, *, narrow: bool = False) -> Figure:
    """Several dates with suspect cells: input, prediction, and each observed cell's suspicion."""
    scene, result, _ = _one_band(scene, result, None)
    dates = _dates_to_map((result[SUSPICION] > SUSPECT_ABOVE).sum(["y", "x"]).to_numpy())
    rows = _input_and_prediction(scene, result, dates)
    chances = np.where(np.isfinite(rows[0].cells), _thinned(result[SUSPICION], dates), np.nan)
    rows.append(_Maps("Suspicion", chances, _SUSPICION_COLOURS, Normalize(0, 1), "Chance"))
    return _grid_of_maps(scene, dates, rows, narrow)


def distrust_by_date(result: xr.Dataset, *, narrow: bool = False) -> Figure:
    """The shares of each date's cells that were trusted and distrusted. The rest were gaps."""
    status, within = result[STATUS], [dim for dim in result[STATUS].dims if dim != "time"]
    suspect = result[SUSPICION] > SUSPECT_ABOVE
    kinds = {
        "trusted": (status == Status.OBSERVED) & ~suspect,
        "suspect": suspect,
        "all": status != Status.EMPTY,
    }
    trusted, distrusted, cells = (
        count.to_numpy() for count in xr.Dataset(kinds).sum(within).compute().values()
    )
    trusted, distrusted = trusted / np.maximum(cells, 1), distrusted / np.maximum(cells, 1)

    figure = new_figure(2.8, narrow)
    axes, edges = figure.subplots(), np.arange(len(cells) + 1) - 0.5
    axes.stairs(trusted, edges, fill=True, color="#8a949e", label="trusted")
    axes.stairs(trusted + distrusted, edges, baseline=trusted, fill=True, color=_DISTRUST, label="distrusted")
    axes.set(xlim=edges[[0, -1]], ylim=(0, 1))
    axes.yaxis.set_major_formatter(PercentFormatter(1, decimals=0))
    finish_axes(axes, "Observed cells by date", "", "")
    _label_dates(axes, np.arange(len(cells)), result["time"].to_numpy(), narrow)
    add_legend(figure, axes, narrow)
    return figure


def _thinned(array: xr.DataArray, dates: Sequence[int]) -> np.ndarray:
    return np.stack([panels.thin(array[date]) for date in dates])


def _input_and_prediction(scene: xr.DataArray, result: xr.Dataset, dates: Sequence[int]) -> list[_Maps]:
    predicted, label = _thinned(result[PREDICTION], dates), describe_quantity(scene[0])
    # One scale for all dates, so that a fill which is out of step with its neighbours shows.
    scale = Normalize(*panels.value_range(predicted))
    return [
        _Maps("Input", _thinned(scene, dates), panels.VALUE_COLOURS, scale, label),
        _Maps("Prediction", predicted, panels.VALUE_COLOURS, scale, label),
    ]


def _grid_of_maps(scene: xr.DataArray, dates: Sequence[int], rows: Sequence[_Maps], narrow: bool) -> Figure:
    """The first two `rows` share a colour bar."""
    names = np.array(_names_of(scene["time"].to_numpy()))[dates]
    shape = float(np.clip(panels.panel_shape(scene[0]), 0.45, 1.4))
    if narrow:
        step = NARROW_WIDTH / len(rows)  # from one kind of map to the next
        figure = new_figure(1.2 + len(dates) * ((step - 0.08) * shape + 0.25), narrow)
        grid = figure.subplots(len(dates), len(rows), squeeze=False).T
    else:
        step = (WIDTH - 1.3) / max(len(dates), 3) * shape + 0.1
        figure = new_figure(0.3 + len(rows) * step, narrow)
        figure.set_layout_engine("constrained", rect=(0.015, 0, 0.985, 1))  # room for the rows' names
        grid = figure.subplots(len(rows), len(dates), squeeze=False)
    for row, (title, maps, colours, scale, label) in enumerate(rows):
        for axes, cells, date, name in zip(grid[row], maps, dates, names, strict=True):
            image = panels.draw(axes, scene[date], cells, "" if row or narrow else name, colours, scale)
            axes.set_anchor("C")
            if narrow:
                _caption(axes, title if date == dates[0] else "", "" if row else name)
        if not narrow:
            across = grid[row, 0].transAxes
            grid[row, 0].text(
                -0.04, 0.5, title, transform=across, rotation=90, ha="right", va="center", color=INK
            )
        if row == 1:
            panels.colour_bar(image, list(grid[:2].flat), label, 2 * step, upright=not narrow)
        elif row:
            panels.colour_bar(image, list(grid[row]), label, step, upright=not narrow)
    return figure


def _caption(axes: Axes, kind: str, date: str) -> None:
    """Above a small map: what its column shows, and below that the date of its row."""
    axes.set_title(f"{kind}\n{date}" if kind else date, loc="left", fontsize=8, color=INK, pad=3)


def cells_through_time(
    scene: xr.DataArray, result: xr.Dataset, truth: xr.DataArray | None = None, *, narrow: bool = False
) -> Figure:
    """The observations of a few cells, and their fills with 95% intervals. Of a long series, the middle."""
    scene, result, truth = _one_band(scene, result, truth)
    start = max(len(scene) - _CHARTED_DATES, 0) // 2
    shown = slice(start, start + _CHARTED_DATES)
    scene, result = scene[shown], result.isel(time=shown)
    true = xr.full_like(scene, np.nan) if truth is None else truth[shown]
    targets = result[STATUS] == Status.FILLED
    suspect = result[SUSPICION] > SUSPECT_ABOVE if SUSPICION in result else xr.zeros_like(targets)
    telling = targets | suspect if truth is None else targets & true.notnull()
    cells = _cells_to_chart(telling.sum("time").to_numpy())
    at = {dim: xr.DataArray(indices, dims="cell") for dim, indices in zip("yx", cells.T, strict=True)}
    arrays = (scene, result[PREDICTION], result[STANDARD_ERROR], result[STATUS], suspect, true)
    traces = [
        array.variable.isel({dim: i.variable for dim, i in at.items()}).to_numpy().T for array in arrays
    ]

    figure = new_figure(0.5 + 0.7 * narrow + 1.8 * len(cells), narrow)
    charts = figure.subplots(len(cells), 1, sharex=True, squeeze=False)[:, 0]
    times = scene["time"].to_numpy()
    for axes, (row, column), *trace in zip(charts, cells, *traces, strict=True):
        places = _chart(axes, times, *trace)
        finish_axes(axes, f"Row {row}, column {column}", "", units_of(scene))
    _label_dates(charts[-1], places, times, narrow)
    add_legend(figure, max(charts, key=lambda axes: len(axes.get_legend_handles_labels()[0])), narrow)
    return figure


def _label_dates(axes: Axes, places: np.ndarray, times: np.ndarray, narrow: bool) -> None:
    """Name some of the `times`, which lie at these `places` along the axis."""
    shares = np.linspace(0.15, 0.8, 3) if narrow else np.linspace(0, 1, 7)
    ticks = np.unique(np.searchsorted(places, shares * places[-1]))
    axes.set_xticks(places[ticks], np.char.replace(np.array(_names_of(times))[ticks], " ", "\n"))


def _chart(axes: Axes, times: np.ndarray, *trace: np.ndarray) -> np.ndarray:
    """Draw one cell, and return where its dates lie along the axis."""
    observed, predicted, spread, status, suspect, true = trace
    filled = np.isin(status, [Status.FILLED, Status.REPLACED])
    steps = np.diff(as_datetime64(times)) / np.timedelta64(1, "s")
    longest = _LONGEST_STEP * np.median(steps)
    places = np.concatenate([[0], np.cumsum(np.minimum(steps, longest))])
    breaks = np.flatnonzero(steps > longest) + 1
    axes.plot(*(np.insert(v, breaks, np.nan) for v in (places, predicted)), color="#aab3bc", linewidth=1)
    axes.plot(places[~suspect], observed[~suspect], "o", markersize=3.5, color=INK, label="observed")
    if suspect.any():
        hollow: dict[str, Any] = {"markersize": 5, "markerfacecolor": "white", "color": _DISTRUST}
        axes.plot(places[suspect], observed[suspect], "o", label="distrusted", **hollow)
    axes.errorbar(
        places[filled],
        predicted[filled],
        _NORMAL_95 * spread[filled],
        fmt="o",
        markersize=3.5,
        linewidth=1.3,
        color=COLOURS[0],
        label="filled, 95% interval",
    )
    if (hidden := (status == Status.FILLED) & np.isfinite(true)).any():
        axes.plot(places[hidden], true[hidden], "x", color=COLOURS[1], zorder=3, label="hidden truth")
    axes.ticklabel_format(axis="y", useOffset=False)
    return places


def _one_band(
    scene: xr.DataArray, result: xr.Dataset, truth: xr.DataArray | None
) -> tuple[xr.DataArray, xr.Dataset, xr.DataArray | None]:
    first = {dim: 0 for dim in scene.dims[:-2] if dim != "time"}
    return scene.isel(first), result.isel(first), None if truth is None else truth.isel(first)


def _dates_to_map(counts: np.ndarray) -> Sequence[int]:
    """In order of time: the date with most cells filled, and others spread over those that have some."""
    some = np.flatnonzero(counts >= min(counts.max(), max(0.05 * counts.max(), 1)))
    runs = np.array_split(some, min(_MAPPED_DATES, some.size))
    return [int(counts.argmax() if counts.argmax() in run else run[run.size // 2]) for run in runs]


def _cells_to_chart(counts: np.ndarray) -> np.ndarray:
    """(cells, 2) rows and columns: far apart, among the half of the cells with most dates filled."""
    candidates = np.argwhere(counts >= (np.median(counts[counts > 0]) if counts.any() else 0))
    candidates = candidates[:: len(candidates) // 10_000 + 1]
    # The quarters of the upper half, and then of the lower; edges are not typical.
    chosen = []
    for half in np.array_split(candidates, min(2, len(candidates))):
        across = half[np.argsort(half[:, 1], kind="stable")]
        for part in np.array_split(across, min(_CHARTED_CELLS // 2, len(across))):
            chosen.append(part[np.hypot(*(part - np.median(part, axis=0)).T).argmin()])
    return np.array(chosen)


def _names_of(times: np.ndarray) -> list[str]:
    """Dates, with the time of day if a day has several."""
    daily = len(set(as_text(times, "D"))) == times.size
    return [text.replace("T", " ") for text in as_text(times, "D" if daily else "m")]
