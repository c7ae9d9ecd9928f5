"""Draw one layer as a map in one panel of a figure."""

import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap, Normalize
from matplotlib.image import AxesImage
from matplotlib.ticker import MaxNLocator

from modis_warp.core.conventions import DOMAIN
from modis_warp.core.georeference import is_swath, transform_of
from modis_warp.output.canvas import GAP, INK, LITERAL, set_title, two_lines

# A panel is a few hundred pixels wide, so a larger raster is thinned before it is even read.
_MAX_CELLS_ACROSS = 1200
_BAR_INCHES, _LETTERS_AN_INCH = 0.13, 13
VALUE_COLOURS = colormaps["viridis"].with_extremes(bad=GAP)
SPREAD_COLOURS = colormaps["magma"].with_extremes(bad=GAP)
ERROR_COLOURS = colormaps["RdBu_r"].with_extremes(bad=GAP)


def thin(layer: xr.DataArray) -> np.ndarray:
    """As many of the cells as a panel can show."""
    step = math.ceil(max(layer.shape) / _MAX_CELLS_ACROSS)
    return np.ma.masked_invalid(layer[::step, ::step].to_numpy().astype(float)).filled(np.nan)


def value_range(cells: np.ndarray) -> tuple[float, float]:
    """Limits for a colour scale that a few extreme cells cannot wash out."""
    finite = cells[np.isfinite(cells)]
    low, high = np.quantile(finite, [0.01, 0.99]) if finite.size else (0.0, 0.0)
    return (low, high) if low < high else (low - 1, high + 1)


def reach(cells: np.ndarray) -> float:
    """The same for errors, leaving out the zeros of observed cells."""
    sizes = np.abs(cells[np.isfinite(cells) & (cells != 0)])
    return float(np.quantile(sizes, 0.99)) if sizes.size else 1.0


def cell_aspect(layer: xr.DataArray) -> float:
    transform = transform_of(layer)
    return math.hypot(transform.b, transform.e) / math.hypot(transform.a, transform.d)


def panel_shape(layer: xr.DataArray) -> float:
    """Height over width. A sliver of a raster is widened until it can be seen."""
    return float(np.clip(layer.shape[0] * cell_aspect(layer) / layer.shape[1], 1 / 8, 8))


def orient(axes: Axes, layer: xr.DataArray) -> None:
    """Put north up and east right; with no CRS, put the first row on top, as image viewers do."""
    transform = transform_of(layer)
    mapped = layer.rio.crs is not None and not is_swath(layer)
    axes.yaxis.set_inverted(not (mapped and transform.e > 0))
    axes.xaxis.set_inverted(mapped and transform.a < 0)


def draw(
    axes: Axes, layer: xr.DataArray, cells: np.ndarray, title: str, colours: Any, scale: Normalize
) -> AxesImage:
    """Show `cells`, which may be thinned, over the rows and columns of `layer`."""
    height, width = layer.shape
    placing: dict[str, Any] = {
        "extent": (0, width, height, 0),
        "aspect": panel_shape(layer) * width / height,
        "interpolation": "nearest",
    }
    image = axes.imshow(cells, cmap=colours, norm=scale, **placing)
    if DOMAIN in layer.coords:
        # Cells outside a swath are not gaps, so they are not grey.
        outside = np.isnan(cells) & (thin(layer[DOMAIN]) == 0)
        axes.imshow(np.where(outside, 1, np.nan), cmap=ListedColormap(["white"]), **placing)
    axes.set_anchor("N")
    axes.set_axis_off()
    orient(axes, layer)
    set_title(axes, title)
    return image


def colour_bar(
    image: AxesImage, panels: list[Axes], label: str, inches: float, *, upright: bool = False
) -> None:
    """Add a bar below `panels`, or `upright` beside them. They span about so many `inches` along it."""
    placing: dict[str, Any] = (
        {"location": "right", "pad": 0.015}
        if upright
        else {"location": "bottom", "pad": 0.03, "fraction": 0.2}
    )
    bar = panels[0].figure.colorbar(image, ax=panels, aspect=inches / _BAR_INCHES, shrink=0.9, **placing)
    bar.set_label(two_lines(label, round(_LETTERS_AN_INCH * inches)), fontsize=9, color=INK, **LITERAL)
    # Numbers need more room side by side than one above another.
    bar.locator = MaxNLocator(max(round(1.5 * inches), 4 if upright else 2), steps=[1, 2, 5, 10])
    bar.ax.tick_params(labelsize=8, colors=INK, length=2)
    bar.ax.spines[:].set_visible(False)
