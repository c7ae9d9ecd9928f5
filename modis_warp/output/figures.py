"""Maps of a scene and its fill, as Matplotlib figures. No pyplot: nothing here needs a display."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from modis_warp.core.axes import to_yx
from modis_warp.core.conventions import PREDICTION, STANDARD_ERROR
from modis_warp.core.files import replacing
from modis_warp.core.labels import describe_quantity, units_of
from modis_warp.output import panels
from modis_warp.output.canvas import INK, WIDTH, new_figure, png_bytes, set_title

_SQUARES_ACROSS = 16
_STEPS_PER_SQUARE = 6


def before_after(scene: xr.DataArray, result: xr.Dataset) -> Figure:
    """The scene with its gaps, the prediction and its standard error. Of a stack, one layer is shown."""
    scene, result = to_yx(scene), to_yx(result)
    layer = first_layer_with_data(scene)
    before = scene.isel(layer)
    after, spread = (panels.thin(result[name].isel(layer)) for name in (PREDICTION, STANDARD_ERROR))
    figure, axes = _three_panels(before)
    shared = Normalize(*panels.value_range(after))
    panels.draw(axes[0], before, panels.thin(before), "Input, gaps in grey", panels.VALUE_COLOURS, shared)
    image = panels.draw(axes[1], before, after, "Prediction", panels.VALUE_COLOURS, shared)
    panels.colour_bar(image, axes[:2], describe_quantity(before))
    image = panels.draw(
        axes[2], before, spread, "Standard error", panels.SPREAD_COLOURS, Normalize(0, panels.reach(spread))
    )
    panels.colour_bar(image, axes[2:], units_of(before))
    return figure


def truth_and_error(truth: xr.DataArray, result: xr.Dataset, window: Sequence[int] | None = None) -> Figure:
    """The truth, the prediction and their difference, with a (column, row, width, height) window outlined."""
    truth, result = to_yx(truth), to_yx(result)
    layer = first_layer_with_data(truth)
    truth = truth.isel(layer)
    true, predicted = panels.thin(truth), panels.thin(result[PREDICTION].isel(layer))
    figure, axes = _three_panels(truth)
    shared = Normalize(*panels.value_range(predicted))
    panels.draw(axes[0], truth, true, "Truth", panels.VALUE_COLOURS, shared)
    image = panels.draw(axes[1], truth, predicted, "Prediction", panels.VALUE_COLOURS, shared)
    panels.colour_bar(image, axes[:2], describe_quantity(truth))
    reach = panels.reach(predicted - true)
    image = panels.draw(
        axes[2],
        truth,
        predicted - true,
        "Prediction minus truth",
        panels.ERROR_COLOURS,
        Normalize(-reach, reach),
    )
    panels.colour_bar(image, axes[2:], units_of(truth))
    if window is not None:
        for panel in axes:
            panel.add_patch(
                Rectangle((window[0], window[1]), *window[2:], fill=False, edgecolor="#e8590c", linewidth=1.8)
            )
    return figure


def warp_chequerboard(
    scene: xr.DataArray, warp_cells: Callable[[np.ndarray, np.ndarray], np.ndarray]
) -> Figure:
    """A chequerboard laid on the scene, and where a fitted model's `warp_cells` sends it."""
    scene = to_yx(scene)
    layer = scene.isel(first_layer_with_data(scene))
    height, width = layer.shape
    side = max(height * panels.cell_aspect(layer), width) / _SQUARES_ACROSS
    squares = (max(1, round(height * panels.cell_aspect(layer) / side)), max(1, round(width / side)))
    # Each square is cut finer, so that its edges can bend.
    rows, columns = np.meshgrid(
        np.linspace(0, height - 1, squares[0] * _STEPS_PER_SQUARE + 1),
        np.linspace(0, width - 1, squares[1] * _STEPS_PER_SQUARE + 1),
        indexing="ij",
    )
    dark = (np.indices(np.subtract(rows.shape, 1).tolist()) // _STEPS_PER_SQUARE).sum(axis=0) % 2
    warped = warp_cells(rows.ravel(), columns.ravel()).reshape(*rows.shape, 2)

    figure = new_figure(0.5 + WIDTH / 2 * float(np.clip(panels.panel_shape(layer), 0.5, 0.8)))
    before, after = figure.subplots(1, 2)
    cells = panels.thin(layer)
    panels.draw(
        before,
        layer,
        cells,
        "A chequerboard on the scene",
        panels.VALUE_COLOURS,
        Normalize(*panels.value_range(cells)),
    )
    before.pcolormesh(columns + 0.5, rows + 0.5, dark, cmap=ListedColormap([(1, 1, 1, 0.2), (0, 0, 0, 0.25)]))
    after.pcolormesh(warped[..., 0], warped[..., 1], dark, cmap=ListedColormap(["#dbe4ee", INK]))
    after.set(aspect=panels.panel_shape(layer) * width / height, anchor="N")
    after.set_axis_off()
    panels.orient(after, layer)
    set_title(after, "The same chequerboard, warped")
    return figure


def save_figure(figure: Figure, path: str | Path, *, overwrite: bool = False) -> None:
    """Write the figure as a PNG file."""
    with replacing(Path(path), overwrite=overwrite) as temporary:
        temporary.write_bytes(png_bytes(figure))


def first_layer_with_data(scene: xr.DataArray) -> dict[Any, int]:
    """Indices along the leading dimensions of the layer that the maps show."""
    layers = [dict(zip(scene.dims[:-2], index, strict=True)) for index in np.ndindex(scene.shape[:-2])]
    if len(layers) == 1:
        return layers[0]
    return next((layer for layer in layers if np.isfinite(panels.thin(scene.isel(layer))).any()), layers[0])


def _three_panels(layer: xr.DataArray) -> tuple[Figure, list[Axes]]:
    margins = 0.95 if describe_quantity(layer) else 0.8
    figure = new_figure(margins + (WIDTH / 3 - 0.1) * min(panels.panel_shape(layer), 1.6))
    return figure, list(figure.subplots(1, 3))
