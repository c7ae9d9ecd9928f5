"""The fills that analysts know already, as the marks to beat: GDAL's fillnodata, and lines in time."""

import math

import numpy as np
from rasterio.fill import fillnodata

BASELINE = "gdal_fillnodata"
SERIES_BASELINE = "linear_in_time"


def fill_with_gdal(layer: np.ndarray) -> np.ndarray:
    """Fill the NaNs of one (rows, columns) layer by inverse-distance weighting, however far the data are."""
    observed = np.isfinite(layer)
    if not observed.any():
        return layer
    # GDAL works in float32, which would round away small variations about a large level.
    level = layer[observed].mean()
    centred = (layer - level).astype(np.float32)
    filled = fillnodata(centred, observed.astype(np.uint8), max_search_distance=math.hypot(*layer.shape))
    return np.where(observed, layer, filled + np.float64(level))


def fill_linearly(stack: np.ndarray, times: np.ndarray) -> np.ndarray:
    """Join each cell's observations in `stack` (dates, ...) by straight lines, level beyond the outer two."""
    seconds = (times - times[0]) / np.timedelta64(1, "s")
    filled = stack.reshape(len(stack), -1).copy()
    for cell in filled.T:
        if (known := np.isfinite(cell)).any():
            cell[:] = np.interp(seconds, seconds[known], cell[known])
    return filled.reshape(stack.shape)
