"""The fills that analysts know already, as the marks to beat: GDAL's fillnodata, and lines in time."""

import numpy as np
from rasterio.fill import fillnodata

from modis_warp.evaluation.distance import distance_to_observed

BASELINE = "gdal_fillnodata"
SERIES_BASELINE = "linear_in_time"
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
    seconds = (times - times[0]) / np.timedelta64(1, "s")
    filled = stack.reshape(len(stack), -1).copy()
    for cell in filled.T:
        if (known := np.isfinite(cell)).any():
            cell[:] = np.interp(seconds, seconds[known], cell[known])
    return filled.reshape(stack.shape)
