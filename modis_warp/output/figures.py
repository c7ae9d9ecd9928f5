"""Maps of a scene and its fill, as Matplotlib figures. No pyplot: nothing here needs a display."""

import math
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.figure import Figure
from matplotlib.image import AxesImage
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator

from modis_warp.core.axes import to_yx
from modis_warp.core.conventions import DOMAIN, PREDICTION, STANDARD_ERROR
from modis_warp.core.files import replacing
from modis_warp.core.georeference import is_swath, transform_of
from modis_warp.output.canvas import GAP, INK, LITERAL, WIDTH, new_figure, plain, png_bytes, set_title

# A panel is a few hundred pixels wide, so a larger raster is thinned before it is even read.
_MAX_CELLS_ACROSS = 1200
_VALUE_COLOURS = colormaps["viridis"].with_extremes(bad=GAP)
_SPREAD_COLOURS = colormaps["magma"].with_extremes(bad=GAP)
_ERROR_COLOURS = colormaps["RdBu_r"].with_extremes(bad=GAP)
_SQUARES_ACROSS = 16
_STEPS_PER_SQUARE = 6


def before_after(scene: xr.DataArray, result: xr.Dataset) -> Figure:
    """The scene with its gaps, the prediction and its standard error. Of a stack, one layer is shown."""
    scene, result = to_yx(scene), to_yx(result)
    layer = first_layer_with_data(scene)
    before = scene.isel(layer)
    after, spread = (_thin(result[name].isel(layer)) for name in (PREDICTION, STANDARD_ERROR))
    figure, axes = _three_panels(before)
    shared = Normalize(*_value_range(after))
    _draw(axes[0], before, _thin(before), "Input, gaps in grey", _VALUE_COLOURS, shared)
    image = _draw(axes[1], before, after, "Prediction", _VALUE_COLOURS, shared)
    _colour_bar(image, axes[:2], describe_quantity(before))
    image = _draw(axes[2], before, spread, "Standard error", _SPREAD_COLOURS, Normalize(0, _reach(spread)))
    _colour_bar(image, axes[2:], units_of(before))
    return figure


def truth_and_error(truth: xr.DataArray, result: xr.Dataset, window: Sequence[int] | None = None) -> Figure:
    """The truth, the prediction and their difference, with a (column, row, width, height) window outlined."""
    truth, result = to_yx(truth), to_yx(result)
    layer = first_layer_with_data(truth)
    truth = truth.isel(layer)
    true, predicted = _thin(truth), _thin(result[PREDICTION].isel(layer))
    figure, axes = _three_panels(truth)
    shared = Normalize(*_value_range(predicted))
    _draw(axes[0], truth, true, "Truth", _VALUE_COLOURS, shared)
    image = _draw(axes[1], truth, predicted, "Prediction", _VALUE_COLOURS, shared)
    _colour_bar(image, axes[:2], describe_quantity(truth))
    reach = _reach(predicted - true)
    image = _draw(
        axes[2], truth, predicted - true, "Prediction minus truth", _ERROR_COLOURS, Normalize(-reach, reach)
    )
    _colour_bar(image, axes[2:], units_of(truth))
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
    side = max(height * _cell_aspect(layer), width) / _SQUARES_ACROSS
    squares = (max(1, round(height * _cell_aspect(layer) / side)), max(1, round(width / side)))
    # Each square is cut finer, so that its edges can bend.
    rows, columns = np.meshgrid(
        np.linspace(0, height - 1, squares[0] * _STEPS_PER_SQUARE + 1),
        np.linspace(0, width - 1, squares[1] * _STEPS_PER_SQUARE + 1),
        indexing="ij",
    )
    dark = (np.indices(np.subtract(rows.shape, 1).tolist()) // _STEPS_PER_SQUARE).sum(axis=0) % 2
    warped = warp_cells(rows.ravel(), columns.ravel()).reshape(*rows.shape, 2)

    figure = new_figure(0.5 + WIDTH / 2 * float(np.clip(_panel_shape(layer), 0.5, 0.8)))
    before, after = figure.subplots(1, 2)
    cells = _thin(layer)
    _draw(
        before, layer, cells, "A chequerboard on the scene", _VALUE_COLOURS, Normalize(*_value_range(cells))
    )
    before.pcolormesh(columns + 0.5, rows + 0.5, dark, cmap=ListedColormap([(1, 1, 1, 0.2), (0, 0, 0, 0.25)]))
    after.pcolormesh(warped[..., 0], warped[..., 1], dark, cmap=ListedColormap(["#dbe4ee", INK]))
    after.set(aspect=_panel_shape(layer) * width / height, anchor="N")
    after.set_axis_off()
    _orient(after, layer)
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
    return next((layer for layer in layers if np.isfinite(_thin(scene.isel(layer))).any()), layers[0])


def units_of(layer: xr.DataArray) -> str:
    """The units to print beside a value; none for a pure number."""
    units = _attribute(layer, "units")
    return "" if units == "1" else units


def describe_quantity(layer: xr.DataArray) -> str:
    """Name and units, as an axis shows them."""
    name, units = _attribute(layer, "long_name"), units_of(layer)
    return f"{name} ({units})" if name and units else name or units


def _attribute(layer: xr.DataArray, name: str) -> str:
    """Bands that differ in name or units carry them as a coordinate, which then counts."""
    of_band = layer.coords.get({"units": "band_units", "long_name": "band_name"}[name])
    value = layer.attrs.get(name, "") if of_band is None else of_band.to_numpy().ravel().tolist()[0]
    return value if isinstance(value, str) else ""


def _thin(layer: xr.DataArray) -> np.ndarray:
    step = math.ceil(max(layer.shape) / _MAX_CELLS_ACROSS)
    return np.ma.masked_invalid(layer[::step, ::step].to_numpy().astype(float)).filled(np.nan)


def _value_range(cells: np.ndarray) -> tuple[float, float]:
    """Limits for a colour scale that a few extreme cells cannot wash out."""
    finite = cells[np.isfinite(cells)]
    low, high = np.quantile(finite, [0.01, 0.99]) if finite.size else (0.0, 0.0)
    return (low, high) if low < high else (low - 1, high + 1)


def _reach(cells: np.ndarray) -> float:
    """The same for errors, leaving out the zeros of observed cells."""
    sizes = np.abs(cells[np.isfinite(cells) & (cells != 0)])
    return float(np.quantile(sizes, 0.99)) if sizes.size else 1.0


def _cell_aspect(layer: xr.DataArray) -> float:
    transform = transform_of(layer)
    return math.hypot(transform.b, transform.e) / math.hypot(transform.a, transform.d)


def _panel_shape(layer: xr.DataArray) -> float:
    """Height over width. A sliver of a raster is widened until it can be seen."""
    return float(np.clip(layer.shape[0] * _cell_aspect(layer) / layer.shape[1], 1 / 8, 8))


def _three_panels(layer: xr.DataArray) -> tuple[Figure, list[Axes]]:
    margins = 0.95 if describe_quantity(layer) else 0.8
    figure = new_figure(margins + (WIDTH / 3 - 0.1) * min(_panel_shape(layer), 1.6))
    return figure, list(figure.subplots(1, 3))


def _orient(axes: Axes, layer: xr.DataArray) -> None:
    """Put north up and east right; with no CRS, put the first row on top, as image viewers do."""
    transform = transform_of(layer)
    mapped = layer.rio.crs is not None and not is_swath(layer)
    axes.yaxis.set_inverted(not (mapped and transform.e > 0))
    axes.xaxis.set_inverted(mapped and transform.a < 0)


def _draw(
    axes: Axes, layer: xr.DataArray, cells: np.ndarray, title: str, colours: Any, scale: Normalize
) -> AxesImage:
    """Show `cells`, which may be thinned, over the rows and columns of `layer`."""
    height, width = layer.shape
    placing: dict[str, Any] = {
        "extent": (0, width, height, 0),
        "aspect": _panel_shape(layer) * width / height,
        "interpolation": "nearest",
    }
    image = axes.imshow(cells, cmap=colours, norm=scale, **placing)
    if DOMAIN in layer.coords:
        # Cells outside a swath are not gaps, so they are not grey.
        outside = np.isnan(cells) & (_thin(layer[DOMAIN]) == 0)
        axes.imshow(np.where(outside, 1, np.nan), cmap=ListedColormap(["white"]), **placing)
    axes.set_anchor("N")
    axes.set_axis_off()
    _orient(axes, layer)
    set_title(axes, title)
    return image


def _colour_bar(image: AxesImage, panels: list[Axes], label: str) -> None:
    # Bars of equal thickness, whatever the number of panels that share them.
    bar = panels[0].figure.colorbar(
        image, ax=panels, location="bottom", aspect=28 * len(panels), shrink=0.9, pad=0.03, fraction=0.2
    )
    bar.set_label(plain(label, 45 * len(panels)), fontsize=9, color=INK, **LITERAL)
    bar.locator = MaxNLocator(5 * len(panels), steps=[1, 2, 5, 10])
    bar.ax.tick_params(labelsize=8, colors=INK, length=2)
    bar.ax.spines[:].set_visible(False)
