"""Maps of a scene and its fill, as Matplotlib figures. No pyplot: nothing here needs a display."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.colors import Colormap, ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from modis_warp.core.axes import to_yx
from modis_warp.core.conventions import PREDICTION, STANDARD_ERROR
from modis_warp.core.files import replacing
from modis_warp.core.labels import describe_quantity, units_of
from modis_warp.output import panels
from modis_warp.output.canvas import INK, NARROW_WIDTH, WIDTH, new_figure, png_bytes, set_title

_SQUARES_ACROSS = 16
_STEPS_PER_SQUARE = 6


def before_after(scene: xr.DataArray, result: xr.Dataset, *, narrow: bool = False) -> Figure:
    """The scene with its gaps, the prediction and its standard error. Of a stack, one layer is shown."""
    scene, result = to_yx(scene), to_yx(result)
    layer = first_layer_with_data(scene)
    before = scene.isel(layer)
    after, spread = (panels.thin(result[name].isel(layer)) for name in (PREDICTION, STANDARD_ERROR))
    third = "Standard error", spread, panels.SPREAD_COLOURS, Normalize(0, panels.reach(spread))
    return _three_maps(before, "Input, gaps in grey", after, third, narrow)


def truth_and_error(
    truth: xr.DataArray, result: xr.Dataset, window: Sequence[int] | None = None, *, narrow: bool = False
) -> Figure:
    """The truth, the prediction and their difference, with a (column, row, width, height) window outlined."""
    truth, result = to_yx(truth), to_yx(result)
    layer = first_layer_with_data(truth)
    truth, predicted = truth.isel(layer), panels.thin(result[PREDICTION].isel(layer))
    errors = predicted - panels.thin(truth)
    reach = panels.reach(errors)
    third = "Prediction minus truth", errors, panels.ERROR_COLOURS, Normalize(-reach, reach)
    figure = _three_maps(truth, "Truth", predicted, third, narrow)
    if window is not None:
        for panel in figure.axes[:3]:
            panel.add_patch(
                Rectangle((window[0], window[1]), *window[2:], fill=False, edgecolor="#e8590c", linewidth=1.8)
            )
    return figure


def warp_chequerboard(
    scene: xr.DataArray, warp_cells: Callable[[np.ndarray, np.ndarray], np.ndarray], *, narrow: bool = False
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

    shape = float(np.clip(panels.panel_shape(layer), 0.5, 0.8))
    figure = new_figure(2 * (0.3 + NARROW_WIDTH * shape) if narrow else 0.5 + WIDTH / 2 * shape, narrow)
    before, after = figure.subplots(*((2, 1) if narrow else (1, 2)))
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


def _three_maps(
    layer: xr.DataArray,
    title: str,
    predicted: np.ndarray,
    third: tuple[str, np.ndarray, Colormap, Normalize],
    narrow: bool,
) -> Figure:
    """A layer and its prediction on one scale, and a `third` map: its title, cells, colours and scale."""
    side = NARROW_WIDTH if narrow else WIDTH / 3
    tall = (side - 0.1) * min(panels.panel_shape(layer), 1.1 if narrow else 1.6)
    bar = 0.65 if describe_quantity(layer) else 0.5
    figure = new_figure(3 * (tall + 0.3) + 2 * bar if narrow else tall + 0.3 + bar, narrow)
    axes = list(figure.subplots(*((3, 1) if narrow else (1, 3))))
    shared = Normalize(*panels.value_range(predicted))
    panels.draw(axes[0], layer, panels.thin(layer), title, panels.VALUE_COLOURS, shared)
    image = panels.draw(axes[1], layer, predicted, "Prediction", panels.VALUE_COLOURS, shared)
    sharing = axes[1:2] if narrow else axes[:2]
    panels.colour_bar(image, sharing, describe_quantity(layer), side * len(sharing))
    title, cells, colours, scale = third
    panels.colour_bar(
        panels.draw(axes[2], layer, cells, title, colours, scale), axes[2:], units_of(layer), side
    )
    return figure
