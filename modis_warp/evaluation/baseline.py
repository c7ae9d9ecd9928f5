"""The fills that analysts know already, as the marks to beat: GDAL's fillnodata, and curves in time."""

import numpy as np
import xarray as xr
from rasterio.fill import fillnodata

from modis_warp.evaluation.distance import distance_to_observed
from modis_warp.evaluation.whittaker import Whittaker, best_whittaker
from modis_warp.gapfill.quantities import quantities_of
from modis_warp.gapfill.series.stretches import days_of

BASELINE = "gdal_fillnodata"
SERIES_BASELINE = "linear_in_time"
SMOOTHER = "whittaker"
_CELLS_SAMPLED = 4000
_GDAL_REACH = 100  # cells: its own default


def fill_with_gdal(layer: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Fill the `wanted` NaNs of a layer, and maybe others, by inverse-distance weighting. Both are (y, x)."""
    observed = np.isfinite(layer)
    if not (observed.any() and wanted.any()):
        return layer
    # Far enough to see across the widest gap. With no limit, GDAL would spend minutes on filling the sea.
    reach = max(_GDAL_REACH, 2 * distance_to_observed(observed[None], wanted[None]).max() + 1)
    # GDAL works in float32, which would round away small variations about a large level.
    level = layer[observed].mean()
    centred = (layer - level).astype(np.float32)
    filled = fillnodata(centred, observed.astype(np.uint8), max_search_distance=reach)
    return np.where(observed, layer, filled + np.float64(level))


def fill_linearly(stack: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Join each cell's observations in `stack` (dates, ...) by straight lines, level beyond the outer two."""
    seconds = (times - times[0]).astype("timedelta64[us]") / np.timedelta64(1, "s")
    filled = stack.reshape(len(stack), -1).copy()
    for cell in filled.T:
        if (known := np.isfinite(cell)).any():
            cell[:] = np.interp(seconds, seconds[known], cell[known])
    return filled.reshape(stack.shape)


def fill_smoothly(
    series: xr.DataArray, truth: np.ndarray, cloud_effect: str | None
) -> tuple[np.ndarray, list[Whittaker]]:
    """Fill each band of a `series` with the Whittaker smoother that comes nearest to the `truth`.

    Return the fill and the smoothers. The truth has the series' shape, and is NaN where it is not scored.
    Only the cells that are scored on some date are filled. `cloud_effect` is that of `Settings`.
    """
    filled, days, smoothers = by_band(series.values).copy(), days_of(series), []
    sample = filled.reshape(*filled.shape[:2], -1)[..., :: filled[0, 0].size // _CELLS_SAMPLED + 1]
    quantities = quantities_of(series, sample.swapaxes(0, 1), days, cloud_effect)
    for cube, true, quantity in zip(
        filled.swapaxes(0, 1), by_band(truth).swapaxes(0, 1), quantities, strict=True
    ):
        cells = np.isfinite(true).any(axis=0)
        histories = cube[:, cells]
        smoothers.append(best_whittaker(histories, days, true[:, cells], quantity.direction))
        cube[:, cells] = np.where(np.isnan(histories), smoothers[-1].smooth(histories, days), histories)
    return filled.reshape(series.shape), smoothers


def by_band(series: np.ndarray) -> np.ndarray:
    """(dates, ..., rows, columns) as (dates, bands, rows, columns)."""
    return series.reshape(len(series), -1, *series.shape[-2:])
